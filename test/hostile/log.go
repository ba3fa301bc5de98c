package hostile

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer"
	"github.com/cool-bft/cool/internal/sequencer/order"
)

// recentRounds is for how long the member stays in a round, and keeps its entries.
const recentRounds = 8

// seenLog is what the member has gathered of the log. It keeps no log of its own, and
// so can join in at any round. The member's lock guards it.
type seenLog struct {
	round             uint64      // the latest in which an honest member has sent a batch
	votes             order.Votes // of that batch
	index, checkpoint uint64      // the highest in honest members' notices
	items             []seenItem  // oldest first
}

func (s *seenLog) isOld(round uint64) bool { return round != 0 && round+recentRounds < s.round }

func isPart(id names.ID) bool { return id.OfLog() && id.Leader == 0 }

func (m *Member) protocolOf(id names.ID) *coolcore.Protocol {
	switch {
	case !id.OfLog():
		return m.protocol
	case isPart(id):
		return m.log.Checkpoints
	default:
		return m.log.Rounds
	}
}

func (m *Member) seenSoFar() seenLog {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.seen
}

// followLog learns from a message of the log, and reports whether an instance is to get it.
// It needs the lock.
func (m *Member) followLog(from int, id names.ID, message coolcore.Message) bool {
	switch {
	case !m.does(AgainstLog):
		return false
	case message.Kind != coolcore.KindValue || slices.Contains(m.options.Faulty, from):
	case id == names.Notice:
		m.echoNotice(from, message.Payload.Bytes())
	default:
		m.seeBatch(id.Round(), message.Payload.Bytes())
	}
	return id != names.Notice
}

// echoNotice claims to be level with the sender, which is the sign of life that readmission needs.
func (m *Member) echoNotice(from int, data []byte) {
	d := order.NewDecoder(data)
	_, ordered, index, checkpoint := d.Number(), d.Number(), d.Number(), d.Number()
	if d.Err() != nil {
		return
	}
	m.seen.index, m.seen.checkpoint = max(m.seen.index, index), max(m.seen.checkpoint, checkpoint)
	echo := sequencer.Notice{Position: sequencer.Position{Ordered: ordered, Index: index, Checkpoint: checkpoint}, Heard: ordered}
	m.send(from, names.Notice, echo.Message())
}

// seeBatch opens a round when the first honest member does.
func (m *Member) seeBatch(round uint64, data []byte) {
	opens := round > m.seen.round
	if !opens && !m.does(ForgeEntries) {
		return
	}
	batch, _ := m.log.Rules.Parse(data)
	if m.does(ForgeEntries) {
		m.seen.keep(round, batch.Items...)
	}
	if !opens {
		return
	}
	m.seen.round, m.seen.votes = round, batch.Votes
	if !m.does(JustInTime) {
		m.lead(round)
		return
	}
	m.running.Go(func() {
		if m.pause(m.lastMoment()) {
			m.mu.Lock()
			defer m.mu.Unlock()
			m.lead(round)
			m.count(JustInTime)
		}
	})
}

// lastMoment counts from a round's first batch, before which no member's grace can have
// begun. The margin is for a busy machine.
func (m *Member) lastMoment() time.Duration {
	grace := m.log.Grace()
	return grace - min(max(grace/10, 30*time.Millisecond), grace/2)
}

// lead broadcasts this member's batch. It needs the lock.
func (m *Member) lead(round uint64) {
	p := m.playOf(names.Batch(round, m.local.ID))
	if p == nil {
		return
	}
	batch := order.Batch{Votes: m.seen.votes}
	if m.does(TwoFacedBatches) {
		// The other face differs in the last byte, and is then a good batch too.
		batch.Items = []order.Item{p.madeUpItem()}
	}
	value := batch.Encode()
	if m.does(ForgeEntries) {
		value = p.forgeBatch()
	}
	p.size = len(value)
	p.role.propose(value)
	p.advance()
	m.count(FollowLog)
}
