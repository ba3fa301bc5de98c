package node

import (
	"maps"
	"slices"

	"github.com/cool-bft/cool/internal/metrics"
	"github.com/cool-bft/cool/internal/sequencer"
	"github.com/cool-bft/cool/internal/service"
	"github.com/cool-bft/cool/internal/store"
	"github.com/cool-bft/cool/internal/version"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

func (n *Node) status(request *coolv1.StatusRequest) *coolv1.StatusResponse {
	load := n.load()
	status := &coolv1.StatusResponse{
		Node: uint32(n.id), ClusterId: n.config().Cluster.ID, Version: version.String(), Ready: true,
		StartedAt: service.Timestamp(n.started), Outcomes: load.Outcomes,
		Active: uint64(load.Active), Unfinished: uint64(load.Unfinished), Waiting: uint64(load.Waiting),
		CaughtUp: new(n.membersToCatchUp(load) == 0), DamagedValues: uint64(load.DamagedValues), FastPath: load.FastPath,
		Log: n.logStatus(load.log), Retention: n.retentionStatus(load), Configuration: n.configurationStatus(request.GetChecksum()),
	}
	for _, id := range load.Damaged {
		status.Damaged = append(status.Damaged, &coolv1.Instance{Name: id.Name, Leader: uint32(id.Leader)})
	}
	if err := n.Ready(); err != nil {
		status.Ready, status.Problem = false, err.Error()
	}
	for _, peer := range slices.Sorted(maps.Keys(n.metrics.Peers())) {
		link := n.transport.Link(peer)
		var caughtUp *bool
		if peer <= n.members {
			caughtUp = new(load.Peers[peer].CaughtUp)
		}
		status.Peers = append(status.Peers, &coolv1.PeerStatus{
			Node: uint32(peer), Up: link.Up, Problem: link.Problem, Since: service.Timestamp(link.Since),
			QueuedBytes: uint64(link.QueuedBytes), Behind: load.Peers[peer].Behind,
			Faults: link.Faults, LastFault: link.LastFault, CaughtUp: caughtUp, Duplicated: link.Duplicated,
		})
	}
	return status
}

func (n *Node) logStatus(log sequencer.Status) *coolv1.LogStatus {
	status := &coolv1.LogStatus{
		LastIndex: log.Index, Round: log.Round, Lag: log.Lag, Pending: uint64(log.Pending), CheckpointIndex: log.CheckpointIndex,
		Missing: log.Missing, Divergences: n.machine.Divergences(), Repairing: log.Repairing, Nondeterministic: log.Nondeterministic,
		FirstIndex: log.First, KeptBytes: uint64(log.Kept), Application: n.config().Cluster.Log.Application,
	}
	for member := 1; member <= n.members; member++ {
		if slices.Contains(log.Excluded, member) {
			status.Excluded = append(status.Excluded, uint32(member))
		}
		if n.transport.Reachable(member) && !n.transport.OffersLog(member) {
			status.WithoutLog = append(status.WithoutLog, uint32(member))
		}
	}
	return status
}

// membersToCatchUp counts all that are left, and not only those beyond t, since one
// honest member may be the only one with an outcome.
func (n *Node) membersToCatchUp(load load) (count int) {
	for member := 1; member <= n.members; member++ {
		if member != n.id && !load.Peers[member].CaughtUp {
			count++
		}
	}
	return count
}

// refreshGauges brings the metrics that are not counted as they happen up to date.
func (n *Node) refreshGauges() {
	m := n.metrics
	load, problem := n.load(), n.storeProblem()
	m.StoreUp.Set(oneIf(problem == nil))
	m.DiskWait.Set(n.disk.Longest().For.Seconds())
	m.DiskFull.Set(oneIf(store.NoRoom(problem) || store.NoRoom(n.shortage())))
	m.Ready.Set(oneIf(n.Ready() == nil))
	m.MembersToCatchUp.Set(float64(n.membersToCatchUp(load)))
	m.FastPath.Set(oneIf(load.FastPath))
	m.Active.Set(float64(load.Active))
	m.Unfinished.Set(float64(load.Unfinished))
	m.Waiting.Set(float64(load.Waiting))
	for peer, series := range m.Peers() {
		series.Behind.Set(float64(load.Peers[peer].Behind))
		series.KeptBytes.Set(float64(load.Peers[peer].Kept.Bytes))
	}
	refreshLogGauges(&m.Log, load.log)
	n.refreshConfigurationGauges()
	n.refreshRetentionGauges(load)
}

func refreshLogGauges(m *metrics.Log, log sequencer.Status) {
	m.Index.Set(float64(log.Index))
	m.Round.Set(float64(log.Round))
	m.Lag.Set(float64(log.Lag))
	m.Pending.Set(float64(log.Pending))
	m.Missing.Set(float64(log.Missing))
	m.CheckpointIndex.Set(float64(log.CheckpointIndex))
	m.CheckpointBytes.Set(float64(log.CheckpointBytes))
	m.Nondeterministic.Set(oneIf(log.Nondeterministic))
	for member := 1; member < len(m.Excluded); member++ {
		m.Excluded[member].Set(oneIf(slices.Contains(log.Excluded, member)))
	}
}

func oneIf(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}
