package hostile

import (
	"cmp"
	"fmt"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/transport"
)

// These floods lead broadcasts so that honest members do the sending or the storing.

// ownID returns the name of one of this member's made-up broadcasts.
func (m *Member) ownID(b Behaviour, suffix any) names.ID {
	return names.ID{Name: fmt.Sprintf("%s%v/%d/%v", MadeUp, b, m.options.Seed, suffix), Leader: m.local.ID}
}

// sendWait reports whether the messages were queued.
func (m *Member) sendWait(to int, id names.ID, messages ...coolcore.Message) bool {
	return m.transport.SendWait(m.ctx, to, packetsOf(id, messages...)) == nil
}

// askParked relies on a full quota to make the victim forget each request before
// the next, and with it that it has just called on the other members.
func (m *Member) askParked() {
	victim, parked := m.victim(), [...]names.ID{m.ownID(AskParked, "a"), m.ownID(AskParked, "b")}
	for _, id := range parked {
		for !m.sendWait(victim, id, withPayload(coolcore.KindValue, junk[:1])) {
			if !m.pause(tick) {
				return
			}
		}
	}
	// The victim parks them once its input timer has run out.
	cluster := m.local.Cluster
	if !m.pause(cluster.InputWait) {
		return
	}
	m.running.Go(func() {
		// The instances that hold the quota are parked in their turn, which frees it.
		symbol := make([]byte, m.protocol.Code().SymbolSize(cluster.Limits.MaxValue))
		for m.fillQuota(victim, symbol); m.pause(max(cluster.InputWait/16, m.options.Pause, tick)); {
			m.fillQuota(victim, symbol)
		}
	})
	// Requests that came before the quota is full would spend the victim's allowance to no effect.
	if !m.pause(time.Second) {
		return
	}
	asks := make([]transport.Packet, burstLength)
	for i := range asks {
		asks[i] = transport.Packet{ID: parked[i%len(parked)], Message: coolcore.Message{Kind: coolcore.KindAsk, Want: coolcore.WantShare}}
	}
	m.repeat(AskParked, func() bool { return m.transport.SendWait(m.ctx, victim, asks) == nil })
}

// fillQuota has a member keep symbols until it has room for one small message only.
func (m *Member) fillQuota(to int, symbol []byte) {
	const spare = 1500
	limits := m.local.Cluster.Limits
	for i, left := 0, limits.UnsolicitedBytes-spare; left > 0; i++ {
		// A value of this size takes the stream of the symbols, and so comes before them.
		messages := []coolcore.Message{withPayload(coolcore.KindValue, junk[:min(transport.InlineLimit+1, limits.MaxValue)])}
		for _, kind := range []coolcore.Kind{coolcore.KindShare, coolcore.KindRepair} {
			if size := min(left, len(symbol)); size > 0 {
				messages, left = append(messages, withPayload(kind, symbol[:size])), left-size
			}
		}
		if !m.sendWait(to, m.ownID(AskParked, i), messages...) {
			return
		}
	}
}

// leadLargeToOne makes the victim send large symbols that the others cannot use.
func (m *Member) leadLargeToOne() {
	const lag = 4
	value, count := withPayload(coolcore.KindValue, make([]byte, m.local.Cluster.Limits.MaxValue)), 0
	m.repeat(LargeToOne, func() bool {
		if !m.sendWait(m.victim(), m.ownID(LargeToOne, count), value) {
			return false
		}
		// A second speaker lets an earlier one end, which frees the victim's quota for more.
		if count++; count > lag {
			for _, to := range m.honest() {
				m.send(to, m.ownID(LargeToOne, count-1-lag), coolcore.Message{Kind: coolcore.KindNoInput})
			}
		}
		return true
	})
}

// leadUnevenly opens each broadcast with one byte at the victim. The victim's speech
// then opens it at the others, before they have seen the size of their value.
func (m *Member) leadUnevenly() {
	value := make([]byte, min(cmp.Or(m.options.UnevenSize, 16<<20), m.local.Cluster.Limits.MaxValue))
	speeches := map[int][]coolcore.Message{}
	for _, to := range m.honest() {
		given := value
		if to == m.victim() {
			given = junk[:1]
		}
		speeches[to] = append([]coolcore.Message{withPayload(coolcore.KindValue, given)}, m.support(value, to, true)...)
	}
	count := 0
	m.repeat(UnevenBroadcasts, func() bool {
		count++
		id := m.ownID(UnevenBroadcasts, count)
		sent := m.sendWait(m.victim(), id, speeches[m.victim()]...)
		for _, to := range m.honest() {
			sent = sent && (to == m.victim() || m.sendWait(to, id, speeches[to]...))
		}
		return sent
	})
}
