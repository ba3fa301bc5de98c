//go:build compat

package compat

import (
	"fmt"
	"strings"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/cool-bft/cool/test/clustertest"
)

// metricPromises are the names, types and labels that a node serves. Every series
// exists from the start, so one idle node shows them all.
func metricPromises(t *testing.T, v version) promises {
	c := v.newCluster(t)
	c.StartFrom(v.program("coold"), 1)
	var text string
	clustertest.Eventually(t, func() (err error) {
		text, err = c.HTTP(1, "/metrics")
		return err
	})
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(strings.NewReader(text))
	check(t, err)

	all := promises{}
	for name, family := range families {
		all["metric "+name] = strings.ToLower(family.GetType().String())
		for _, series := range family.GetMetric() {
			for _, label := range series.GetLabel() {
				all[fmt.Sprintf("metric %s: label %s", name, label.GetName())] = ""
				if label.GetName() != "version" { // queries select by the values of the others
					all[fmt.Sprintf("metric %s: label %s=%s", name, label.GetName(), label.GetValue())] = ""
				}
			}
		}
	}
	return all
}
