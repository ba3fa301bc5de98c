package early

import "github.com/cool-bft/cool/internal/names"

// Names yields each instance that has messages, once for each of their senders. The buffer
// must not be changed meanwhile.
func (b *Buffer[Note]) Names(yield func(names.ID) bool) {
	for _, s := range b.senders {
		if s == nil {
			continue
		}
		for _, a := range s.accounts {
			for e := a.said.Front(); e != nil; e = e.Next() {
				if !yield(e.Value.(*Said).id) {
					return
				}
			}
		}
	}
}
