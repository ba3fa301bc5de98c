package bba

// State is what a member has said and must not contradict after a restart.
type State struct {
	Rounds  []Said
	Decided Bit
	Fast    bool // it decided because all members were firm; no rule rests on this
}

// Said is what a member has said in one round.
type Said struct {
	Round     int
	Zero, One bool // the estimates it has sent
	Aux       Bit
}

func (s *Said) estimate(b Bit) *bool {
	if b == One {
		return &s.One
	}
	return &s.Zero
}

// in returns what was said in a round, without adding an entry for it.
func (s *State) in(round int) Said {
	for _, said := range s.Rounds {
		if said.Round == round {
			return said
		}
	}
	return Said{}
}

func (s *State) edit(round int) *Said {
	for i := range s.Rounds {
		if s.Rounds[i].Round == round {
			return &s.Rounds[i]
		}
	}
	s.Rounds = append(s.Rounds, Said{Round: round})
	return &s.Rounds[len(s.Rounds)-1]
}

func (s *State) messages() []Message {
	var all []Message
	for _, said := range s.Rounds {
		for _, b := range bits {
			if *said.estimate(b) {
				all = append(all, Message{Kind: Estimate, Round: said.Round, Bit: b})
			}
		}
		if said.Aux != Unknown {
			all = append(all, Message{Kind: Aux, Round: said.Round, Bit: said.Aux})
		}
	}
	if s.Decided != Unknown {
		all = append(all, Message{Kind: Decided, Bit: s.Decided})
	}
	return all
}
