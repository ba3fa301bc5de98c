package sim

import (
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/peermsg"
)

const pageSize = 8

// listRequest is a node's request for a member's list of outcomes.
type listRequest struct {
	by   *node
	link *link
	core.ListCursor
}

// requestList sends a request, which like the daemon's fails when its link does. In a
// run that loses nothing it stays unanswered, since catch-up would hide a member that
// forgot to speak.
func (n *node) requestList(l core.ListCursor) {
	w := n.w
	if w.calm == 0 && !w.many() {
		return
	}
	r := listRequest{n, n.linkTo(l.Member), l}
	r.link.listing = true
	have := n.disk.Outcomes()
	w.at(w.now+tick+w.within(maxDelay-tick), func() {
		switch servers := w.nodes[l.Member]; {
		case !n.isLink(l.Member, r.link):
		case w.faulty[l.Member] && w.Abuses&FalseLists != 0:
			r.reply(w.abuse.falsePage(l.Cursor))
		case len(servers) > 0 && servers[0].core != nil:
			servers[0].core.ListRequested(servers[0].now(), n.id, have)
			servers[0].readers = append(servers[0].readers, r)
			servers[0].serveReaders()
		}
	})
}

// serveReaders answers the requests for this node's list that it has news for.
func (n *node) serveReaders() {
	var waiting []listRequest
	for _, r := range n.readers {
		from := peermsg.Cursor{Epoch: 1 + n.disk.restores}
		if r.Cursor.Epoch == from.Epoch {
			from = r.Cursor
		}
		rest := n.disk.outcomes[from.Position:]
		page := &peermsg.Page{IDs: rest[:min(len(rest), pageSize)], More: len(rest) >= pageSize}
		for _, id := range page.IDs {
			if n.id != n.w.released {
				page.Sizes = append(page.Sizes, n.disk.entries[id].Size)
			}
		}
		if page.Next = (peermsg.Cursor{Epoch: from.Epoch, Position: from.Position + uint64(len(page.IDs))}); page.Next == r.Cursor {
			waiting = append(waiting, r)
		} else {
			r.reply(page)
		}
	}
	n.readers = waiting
}

func (r listRequest) reply(page *peermsg.Page) {
	n, w := r.by, r.by.w
	w.at(w.now+tick+w.within(maxDelay-tick), func() {
		if n.isLink(r.Member, r.link) {
			r.link.listing = false
			n.core.Listed(n.now(), r.Member, page)
			n.touch()
		}
	})
}
