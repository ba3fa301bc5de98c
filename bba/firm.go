package bba

var firmMessage = Message{Kind: Firm, Bit: One}

// AllowFirm turns on a shortcut that decides a unanimous 1 in one message delay. Allow
// it only while every member's code knows [Firm]; it can change at any time.
func (a *Agreement) AllowFirm(allowed bool) { a.firmAllowed = allowed }

// FirmFrom returns the number of members that have said [Firm], and whether this one has.
func (a *Agreement) FirmFrom() (members int, self bool) {
	return a.inbox.firm, a.inbox.firmBy[a.config.Self] != Unknown
}

// Firm reports whether the member has bound itself to 1 in round 1: it can now send 0 there
// only to repeat what t+1 others have sent. If all members are firm, the decision is 1.
func (s State) Firm() bool {
	first := s.in(1)
	return first.One && !first.Zero
}

// shortcut decides once all are firm: no honest member can then be the first to send 0,
// so 0 is never accepted.
func (a *Agreement) shortcut() {
	if a.state.Decided != Unknown {
		return
	}
	if _, said := a.FirmFrom(); a.firmAllowed && !said && a.state.Firm() {
		// It follows from the state, so it needs no write of its own.
		send := Send{First: 1, Last: a.config.Members, Message: firmMessage, Bits: 1}
		if a.firmAtStart {
			send.Bits = 0 // a repeat
		}
		a.out.Send = append(a.out.Send, send)
		a.hearSelf(firmMessage)
	}
	if a.inbox.firm == a.config.Members {
		a.state.Fast = true
		a.decide(One)
	}
}
