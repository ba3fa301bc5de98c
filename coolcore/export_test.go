package coolcore

import "github.com/cool-bft/cool/rs"

// WithK returns p with another k, which need not be safe.
func (p *Protocol) WithK(k int) *Protocol {
	code, err := rs.New(p.members, k)
	if err != nil {
		panic(err)
	}
	return &Protocol{config: p.config, members: p.members, k: k, code: code}
}
