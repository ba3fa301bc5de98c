package client

import (
	"fmt"
	"slices"
	"time"

	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/words"
)

// Option adjusts a call. Each call names the options that it takes, and answers
// any other with [ErrInvalid].
type Option struct {
	name  string
	apply func(*settings)
}

type settings struct {
	nodes                     []int // nil unless chosen
	leader                    int
	wait, noWait, pendingOnly bool
	after                     names.ID
	progress                  func(done, total int)
	id                        *string
	window                    *window
}

// Nodes restricts a call to the nodes with these ids.
//
//   - [Client.Propose] gives the value to these members only.
//   - [Client.Get] takes one member or learner, and returns its answer without comparing it
//     with any other.
//   - [Client.Append] and [Client.NewAppender] give entries to these members only. The others
//     get just an entry's digest, so that they can confirm its index.
func Nodes(ids ...int) Option {
	ids = append([]int{}, ids...)
	return Option{"Nodes", func(s *settings) { s.nodes = ids }}
}

// NoWait makes [Client.Propose] and [Client.Broadcast] return once the value is stored, without
// waiting for the outcome. A proposal must be stored by a quorum, and a broadcast by its
// leader. With [Nodes], it must be stored by all the chosen members that can be reached.
func NoWait() Option { return Option{"NoWait", func(s *settings) { s.noWait = true }} }

// Wait makes Get wait while the outcome is pending.
func Wait() Option { return Option{"Wait", func(s *settings) { s.wait = true }} }

// Leader makes a call refer to the broadcast that member id has led under the name. Zero refers
// to the ordinary agreement of that name.
func Leader(id int) Option { return Option{"Leader", func(s *settings) { s.leader = id }} }

// Progress has report called about ten times a second during a long transfer, on
// the calling goroutine. It gets the bytes of the value moved so far, and its size.
func Progress(report func(done, total int)) Option {
	return Option{"Progress", func(s *settings) { s.progress = report }}
}

// After makes List start after the given instance.
func After(name string, leader int) Option {
	return Option{"After", func(s *settings) { s.after = names.ID{Name: name, Leader: leader} }}
}

// PendingOnly makes List return only instances that are pending at some member.
func PendingOnly() Option { return Option{"PendingOnly", func(s *settings) { s.pendingOnly = true }} }

// ID gives an entry an id in place of a random one: 1 to 180 bytes of UTF-8, with no control
// characters. An entry with the id and the value of one among the log's last dedupe_window
// entries is not logged again, and Append returns the first one's index.
func ID(id string) Option { return Option{"ID", func(s *settings) { s.id = &id }} }

// Window bounds what an [Appender] has in flight, by default to 1,024 entries and 8 MiB. One
// entry is always allowed, however large it is. The entries in flight never exceed a quarter of
// the cluster's dedupe_window.
func Window(entries, bytes int) Option {
	return Option{"Window", func(s *settings) { s.window = &window{entries, bytes} }}
}

func settingsOf(call string, options []Option, allowed ...string) (settings, error) {
	var s settings
	for _, option := range options {
		if !slices.Contains(allowed, option.name) {
			return s, errorf(ErrInvalid, "%s does not take the option %q", call, option.name)
		}
		option.apply(&s)
	}
	return s, nil
}

// instance reads the arguments of a call about one instance.
func (c *Client) instance(call, name string, options []Option, allowed ...string) (names.ID, settings, error) {
	s, err := settingsOf(call, options, allowed...)
	if err != nil {
		return names.ID{}, s, err
	}
	id, err := c.identify(name, s.leader)
	return id, s, err
}

// choose returns the nodes with the given ids, in order and once each.
func (c *Client) choose(ids []int) ([]*node, error) {
	if len(ids) == 0 {
		return nil, errorf(ErrInvalid, "no node was chosen; choose from %s", c.choices())
	}
	var chosen []*node
	for _, id := range slices.Compact(slices.Sorted(slices.Values(ids))) {
		if c.node(id) == nil {
			return nil, errorf(ErrInvalid, "there is no node %d; choose from %s", id, c.choices())
		}
		chosen = append(chosen, c.node(id))
	}
	return chosen, nil
}

// choices spells the ids of all nodes.
func (c *Client) choices() string {
	ids := make([]int, len(c.nodes))
	for i, n := range c.nodes {
		ids[i] = n.id
	}
	if ids[len(ids)-1] == len(ids) {
		return fmt.Sprint("1 to ", len(ids))
	}
	return words.Ranges(ids)
}

// progressTicks says when to report the progress of a transfer, if ever.
func (s settings) progressTicks(size int) <-chan time.Time {
	if s.progress == nil || size <= smallValue {
		return nil
	}
	return time.Tick(100 * time.Millisecond)
}
