package sequencer

import (
	"time"

	"github.com/cool-bft/cool/internal/config"
)

// Reconfigure is [core.Core.Reconfigure]. The rules of the protocols and the application must
// stay as they are. The other settings are this member's votes, from its next batch on.
func (s *Sequencer) Reconfigure(now time.Duration, protocols Protocols, settings config.Log) {
	s.now, s.Settings = now, settings
	s.Protocols.Rounds, s.Protocols.Checkpoints = protocols.Rounds, protocols.Checkpoints // Rules is read without a lock
	s.core.ProtocolOf = protocols.of
	s.core.Reconfigure(now, protocols.Rounds, s.core.Limits)
	if more := s.core.LastPeer() + 1 - len(s.peers.all); more > 0 {
		s.peers.all = append(s.peers.all, make([]peer, more)...)
	}
	s.wake(0)
}
