package hostile

import (
	"cmp"
	"math/rand/v2"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

const (
	tick = 20 * time.Millisecond
	// attention is how long the member stays in an instance without news.
	attention = 5 * time.Second
	// remembered bounds the instances that it has left and still knows.
	remembered = 1 << 15
)

// role is a way to take part in one instance.
type role interface {
	propose(value []byte)
	receive(from int, m coolcore.Message)
	// act sends what is due, and reports whether the role is played out.
	act(now time.Duration) (over bool)
}

// play is an instance that the member takes part in. The member's lock guards it.
type play struct {
	*Member
	id       names.ID
	protocol *coolcore.Protocol // of this instance
	random   *rand.Rand
	role     role
	size     int // of the value, as far as it is known
	newsAt   time.Duration
}

// playOf returns nil for an instance that the member has no part in.
func (m *Member) playOf(id names.ID) *play {
	p := m.playing[id]
	if p == nil {
		if _, over := m.past.size(id); over || isMadeUp(id) {
			return nil
		}
		p = &play{Member: m, id: id, protocol: m.protocolOf(id), random: m.randomFor(id)}
		if m.does(SayNoInput) {
			m.sayNoInput(id)
		}
		p.role = p.cast()
		m.playing[id] = p
	}
	p.newsAt = time.Since(m.origin)
	return p
}

func (m *Member) sayNoInput(id names.ID) {
	for _, to := range m.honest() {
		if to != m.victim() {
			m.send(to, id, coolcore.Message{Kind: coolcore.KindNoInput})
		}
	}
	m.count(SayNoInput)
}

// choices returns the behaviours that apply to the instance.
func (p *play) choices() Behaviour {
	b, leads := p.options.Behaviour, p.id.Leader == p.local.ID
	switch {
	case isPart(p.id):
		return b & WrongCheckpoints
	case p.id.OfLog() && leads:
		return cmp.Or(b&LyingBatches, FollowLog)
	case p.id.OfLog():
		return cmp.Or(b&LyingMember, FollowLog)
	case leads && p.does(LyingLeader):
		return b & LyingLeader
	default:
		return b & LyingMember
	}
}

func (p *play) cast() role {
	switch b := p.choices().Pick(p.random); b {
	case FollowLog:
		return newParticipant(p)
	case ShortBatches:
		return newShortLeader(p)
	case WrongCheckpoints:
		return newDissenter(p)
	case Twins, SplitLeader, PartialLeader, TwoFacedBatches:
		return newTwins(p, b)
	case RandomLies:
		return newLiar(p)
	case WrongSymbols:
		return &saboteur{play: p, settled: map[int]bool{}}
	case Flatter:
		return &flatterer{play: p}
	default:
		return bystander{}
	}
}

func (m *Member) propose(id names.ID, value []byte) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if p := m.playOf(id); p != nil {
		p.size = len(value)
		if m.does(FalseExpiry) {
			m.claimExpiry(id, p.size, m.honest()...)
		}
		p.role.propose(value)
		p.advance()
	}
}

func (p *play) advance() {
	if now := time.Since(p.origin); p.role.act(now) || now-p.newsAt > p.attention() || p.seen.isOld(p.id.Round()) {
		delete(p.playing, p.id)
		p.past.add(p.id, p.size)
	}
}

// attention outlasts the grace in the log, whose rounds may wait that long for this member.
func (p *play) attention() time.Duration {
	if p.id.OfLog() {
		return attention + p.log.Grace()
	}
	return attention
}

func (m *Member) keepTime() {
	for m.pause(tick) {
		m.mu.Lock()
		for _, p := range m.playing {
			p.advance()
		}
		m.mu.Unlock()
	}
}

// forgery returns a false value for an instance, of the true size if that is known.
// It needs the lock.
func (m *Member) forgery(id names.ID) []byte {
	return Forge(make([]byte, m.sizeOf(id)))
}

// sizeOf returns the size of an instance's value, or a guess. It needs the lock.
func (m *Member) sizeOf(id names.ID) int {
	if p := m.playing[id]; p != nil {
		return p.size
	}
	if size, known := m.past.size(id); known {
		return size
	}
	return 100
}

// Forge returns the value that a hostile member passes off as the given one.
func Forge(value []byte) []byte {
	if len(value) == 0 {
		return []byte("forged")
	}
	forged := append([]byte(nil), value...)
	forged[len(forged)-1] ^= 0xff
	return forged
}

// bystander says nothing, and only notes the value's size.
type bystander struct{}

func (bystander) propose([]byte)                {}
func (bystander) receive(int, coolcore.Message) {}
func (bystander) act(time.Duration) bool        { return false }

// memory holds the value sizes of the latest instances.
type memory struct{ young, old map[names.ID]int }

func (r *memory) add(id names.ID, size int) {
	if r.young == nil || len(r.young) == remembered {
		r.young, r.old = map[names.ID]int{}, r.young
	}
	r.young[id] = size
}

func (r *memory) size(id names.ID) (size int, known bool) {
	if size, known = r.young[id]; !known {
		size, known = r.old[id]
	}
	return size, known
}
