package main

import "github.com/cool-bft/cool/internal/sim"

var reloadMutants = []mutant{
	{
		"a reload that spares running instances", "coolcore/reconfigure.go",
		"in.p = p", "kept := *p\nkept.config.InputWait = in.p.config.InputWait\nin.p = &kept",
		of(sim.Termination),
	},
	{
		"a reload that strands larger values", "internal/engine/core/oversize.go",
		"[len(o)-1-faults] >= size", "[0] >= size",
		of(sim.Termination),
	},
}
