package dashboard

import "strings"

type object = map[string]any

// dataSource is whichever Prometheus the viewer picks; at first the default one.
var dataSource = object{"type": "prometheus", "uid": "${datasource}"}

// Grafana returns the panels as a Grafana dashboard.
func Grafana() []byte {
	var placed []object
	x, y := 0, 0
	for i, p := range panels {
		width, height := 2*p.Width, 9
		switch p.Kind {
		case stat:
			height = 4
		case heading:
			height = 1
		}
		g := p.grafana()
		g["id"], g["gridPos"] = i+1, object{"x": x, "y": y, "w": width, "h": height}
		placed = append(placed, g)
		if x += width; x == 24 {
			x, y = 0, y+height
		}
	}
	return indented(object{
		"uid": "cool", "title": "COOL", "schemaVersion": 39, "refresh": "10s", "graphTooltip": 1,
		"time":       object{"from": "now-15m", "to": "now"},
		"templating": object{"list": []object{{"name": "datasource", "label": "Data source", "type": "datasource", "query": "prometheus"}}},
		"panels":     placed,
	})
}

func (p panel) grafana() object {
	if p.Kind == heading {
		return object{"type": "row", "title": p.Title, "collapsed": false, "panels": []object{}}
	}
	defaults := object{"unit": p.Queries[0].Unit, "color": object{"mode": "palette-classic"}}
	g := object{
		"title": p.Title, "description": p.Note, "datasource": dataSource, "targets": p.targets(),
		"fieldConfig": object{"defaults": defaults, "overrides": p.units()},
	}
	last := object{"calcs": []string{"lastNotNull"}}
	switch p.Kind {
	case stat, list:
		g["type"], g["options"] = "stat", object{"reduceOptions": last, "textMode": "value_and_name", "graphMode": "none"}
	case lines:
		g["type"] = "timeseries"
		if p.Log {
			defaults["custom"] = object{"scaleDistribution": object{"type": "log", "log": 10}}
		}
	case bars, spread, versus:
		defaults["min"] = 0
		g["type"], g["options"] = "bargauge", object{"reduceOptions": last, "orientation": "horizontal", "displayMode": "basic"}
	case heat:
		g["type"], g["transformations"] = "table", matrix("phase")
	case links:
		g["type"], g["transformations"] = "table", matrix("peer")
	case table:
		g["type"], g["transformations"] = "table", []object{
			{"id": "merge", "options": object{}},
			{"id": "organize", "options": object{"excludeByName": object{"Time": true}}},
		}
	}
	return g
}

func (p panel) tabular() bool { return p.Kind == heat || p.Kind == links || p.Kind == table }

func refID(index int) string { return string(rune('A' + index)) }

func (p panel) targets() []object {
	var targets []object
	for i, q := range p.Queries {
		legend := q.Name
		if p.ByNode {
			legend = "Node {{node}}"
		} else if q.Name == "" || p.Kind == spread {
			legend = strings.TrimSpace("{{phase}} " + q.Name)
		}
		target := object{
			"refId": refID(i), "datasource": dataSource, "expr": q.Expr, "legendFormat": legend,
			"range": p.Kind == lines, "instant": p.Kind != lines,
		}
		if p.tabular() {
			target["format"] = "table"
		}
		targets = append(targets, target)
	}
	return targets
}

// units gives each query its own unit, and a table's columns their names.
func (p panel) units() []object {
	overrides := []object{}
	override := func(matcher, match string, properties ...object) {
		overrides = append(overrides, object{"matcher": object{"id": matcher, "options": match}, "properties": properties})
	}
	if p.tabular() {
		override("byRegexp", "/^node/", object{"id": "unit", "value": "string"})
	}
	for i, q := range p.Queries {
		unit := object{"id": "unit", "value": q.Unit}
		if p.Kind == table {
			override("byName", "Value #"+refID(i), unit, object{"id": "displayName", "value": q.Name})
		} else if q.Unit != p.Queries[0].Unit {
			override("byFrameRefID", refID(i), unit)
		}
	}
	return overrides
}

func matrix(column string) []object {
	return []object{{"id": "groupingToMatrix", "options": object{"rowField": "node", "columnField": column, "valueField": "Value"}}}
}
