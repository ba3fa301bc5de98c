package client

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/cool-bft/cool/internal/entry"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// fakeLog is the log that the honest scripted members share, with a round for each entry.
// It is under the cluster's lock.
type fakeLog struct {
	entries  []*coolv1.LogEntry
	indexes  map[entry.Digest]uint64
	offered  []*coolv1.LogEntry // by carriers, and waiting for a predecessor or for the halt to end
	halted   bool
	excluded []uint32
	window   uint64
}

// logScript is how a member treats the log. It is under the cluster's lock.
type logScript struct {
	readOnly, censors bool
	behind            int                                            // entries that it has yet to apply
	first             uint64                                         // it has deleted the entries before this one
	answer            func(*coolv1.Submission) *coolv1.AppendReceipt // if it returns one, the submission is not taken
	alter             func(*coolv1.AppendReceipt) bool               // whether to send it
	query             func() []*coolv1.QueryResponse

	submissions []*coolv1.Submission
	abandons    []uint64
	appendCalls int
	batches     int
	reads       []uint64 // where each began
}

// offer logs an entry when it can be, and all that waited for it.
func (l *fakeLog) offer(member int, id string, value []byte) {
	l.offered = append(l.offered, &coolv1.LogEntry{Member: uint32(member), Id: id, Value: value})
	l.settle()
}

func (l *fakeLog) settle() {
	if l.indexes == nil {
		l.indexes = map[entry.Digest]uint64{}
	}
	for before := -1; before != len(l.offered) && !l.halted; {
		before = len(l.offered)
		l.offered = slices.DeleteFunc(l.offered, func(e *coolv1.LogEntry) bool {
			if predecessor, named := entry.Predecessor(e.GetId()); named && l.indexes[predecessor] == 0 {
				return false
			}
			if digest := entry.DigestOf(e.GetId(), e.GetValue()); l.indexes[digest] == 0 {
				e.Index = uint64(len(l.entries) + 1)
				e.Round, l.indexes[digest], l.entries = e.Index, e.Index, append(l.entries, e)
			}
			return true
		})
	}
}

func (f *fakeCluster) halt(halted bool) {
	f.change(func() { f.ordered.halted = halted; f.ordered.settle() })
}

// fill adds entries whose values are made of their indexes.
func (f *fakeCluster) fill(count int) {
	f.change(func() {
		for range count {
			index := len(f.ordered.entries) + 1
			f.ordered.offer(1, fmt.Sprint("id", index), fmt.Append(nil, index))
		}
	})
}

func (f *fakeCluster) script(change func(*fakeMember), ids ...int) {
	f.change(func() {
		for _, m := range f.members {
			if ids == nil || slices.Contains(ids, m.local.ID) {
				change(m)
			}
		}
	})
}

func (f *fakeCluster) logged() (values []string) {
	f.change(func() {
		for _, e := range f.ordered.entries {
			values = append(values, string(e.GetValue()))
		}
	})
	return values
}

func resultAt(index uint64) []byte { return fmt.Append(nil, "result ", index) }

func refusalOf(code codes.Code, message string) func(*coolv1.Submission) *coolv1.AppendReceipt {
	return func(*coolv1.Submission) *coolv1.AppendReceipt {
		return &coolv1.AppendReceipt{Refusal: &coolv1.Refusal{Code: uint32(code), Message: message}}
	}
}

func withoutLog(_ context.Context, method string) error {
	if method == "Status" {
		return nil
	}
	return status.Error(codes.Unimplemented, "unknown service cool.v1.LogService")
}

type fakeLogServer struct {
	coolv1.UnimplementedLogServiceServer
	m *fakeMember
}

func (m *fakeMember) applied() uint64 {
	return uint64(max(len(m.cluster.ordered.entries)-m.behind, 0))
}

// claimed is the last index that the member gives.
func (m *fakeMember) claimed() uint64 {
	if m.behaviour == lying {
		return 1 << 60
	}
	return m.applied()
}

func (m *fakeMember) carries() bool { return m.behaviour == honest && !m.censors }

// fakeAppend is one Append stream. It is under the cluster's lock.
type fakeAppend struct {
	*fakeMember
	waiting  map[uint64]entry.Digest
	receipts []*coolv1.AppendReceipt
}

func (s fakeLogServer) Append(stream coolv1.LogService_AppendServer) error {
	f, a := s.m.cluster, &fakeAppend{fakeMember: s.m, waiting: map[uint64]entry.Digest{}}
	if err := s.m.enter(stream.Context(), "Append"); err != nil {
		return err
	}
	go func() {
		for request, err := stream.Recv(); err == nil; request, err = stream.Recv() {
			f.change(func() { a.take(request) })
		}
	}()
	var response *coolv1.AppendResponse
	f.change(func() {
		a.appendCalls++
		response = a.response()
		response.Writable, response.DedupeWindow = !a.readOnly, cmp.Or(f.ordered.window, 1<<16)
	})
	for {
		err := stream.Send(response)
		if told := response.GetLastIndex(); err == nil {
			err = f.await(stream.Context(), func() bool {
				response = a.response()
				return len(response.GetReceipts()) > 0 || response.GetLastIndex() > told+cmp.Or(f.ordered.window, 1<<16)/8
			})
		}
		if err != nil {
			return err
		}
	}
}

func (a *fakeAppend) take(request *coolv1.AppendRequest) {
	f := a.cluster
	a.batches++
	a.submissions, a.abandons = append(a.submissions, request.GetSubmissions()...), append(a.abandons, request.GetAbandon()...)
	for _, s := range request.GetSubmissions() {
		if a.behaviour == lying { // a repeat must not count as another member
			forged := &coolv1.AppendReceipt{Tag: s.GetTag(), Index: 1 << 40, Result: []byte("forged")}
			a.receipts = append(a.receipts, slices.Repeat([]*coolv1.AppendReceipt{forged}, len(f.members))...)
			continue
		}
		if a.answer != nil {
			if r := a.answer(s); r != nil {
				r.Tag, a.receipts = s.GetTag(), append(a.receipts, r)
				continue
			}
		}
		if s.GetDigest() != nil {
			a.waiting[s.GetTag()] = entry.Digest(s.GetDigest())
			continue
		}
		a.waiting[s.GetTag()] = entry.DigestOf(s.GetId(), s.GetValue())
		// A member takes over at once from a carrier that may fail.
		carrier := f.members[s.GetCarrier()-1]
		if a.carries() && (carrier == a.fakeMember || !carrier.carries() || carrier.answer != nil) {
			f.ordered.offer(a.local.ID, s.GetId(), s.GetValue())
		}
	}
}

func (a *fakeAppend) response() *coolv1.AppendResponse {
	l := &a.cluster.ordered
	for tag, digest := range a.waiting {
		if index := l.indexes[digest]; index != 0 && index <= a.applied() {
			delete(a.waiting, tag)
			r := &coolv1.AppendReceipt{Tag: tag, Index: index, Result: resultAt(index), Member: l.entries[index-1].GetMember()}
			if a.alter == nil || a.alter(r) {
				a.receipts = append(a.receipts, r)
			}
		}
	}
	count := min(len(a.receipts), 1000)
	if count > 0 && len(a.receipts[0].GetResult()) > 500 {
		count = 1
	}
	response := &coolv1.AppendResponse{Receipts: a.receipts[:count:count], LastIndex: a.claimed(), Excluded: l.excluded}
	a.receipts = a.receipts[count:]
	return response
}

func (s fakeLogServer) Read(request *coolv1.ReadRequest, stream coolv1.LogService_ReadServer) error {
	m, f := s.m, s.m.cluster
	if err := m.enter(stream.Context(), "Read"); err != nil {
		return err
	}
	from, response := max(request.GetFrom(), 1), new(coolv1.ReadResponse)
	last := from - 1 + cmp.Or(request.GetLimit(), 1<<40)
	f.change(func() {
		response.FirstIndex, response.LastIndex, m.reads = m.first, m.claimed(), append(m.reads, request.GetFrom())
	})
	for {
		if err := stream.Send(response); err != nil || from > last {
			return err
		}
		if from < response.GetFirstIndex() {
			return status.Error(codes.OutOfRange, "deleted")
		}
		response = new(coolv1.ReadResponse)
		err := f.await(stream.Context(), func() bool {
			if response.FirstIndex = m.first; from < m.first {
				return true
			}
			// Every member cuts at other places.
			for ; from <= min(last, m.applied()) && len(response.Entries) < 7*m.local.ID; from++ {
				e := proto.CloneOf(f.ordered.entries[from-1])
				if m.behaviour == lying && from%5 == 0 {
					e.Value = []byte("forged")
				}
				response.Entries = append(response.Entries, e)
			}
			return len(response.Entries) > 0
		})
		if err != nil {
			return err
		}
	}
}

func (s fakeLogServer) Query(request *coolv1.QueryRequest, stream coolv1.LogService_QueryServer) error {
	m, f := s.m, s.m.cluster
	if err := m.enter(stream.Context(), "Query"); err != nil {
		return err
	}
	var horizon uint64
	var responses []*coolv1.QueryResponse
	answer := func() *coolv1.QueryResponse {
		r := &coolv1.QueryResponse{Horizon: horizon, Answered: true, Round: m.claimed(), Index: m.claimed()}
		if request.Query != nil {
			r.Result = fmt.Append(request.GetQuery(), " at ", r.GetIndex())
		}
		return r
	}
	scripted := false
	f.change(func() {
		horizon = m.claimed()
		if responses, scripted = []*coolv1.QueryResponse{answer()}, m.query != nil; scripted {
			responses = m.query()
		}
	})
	for {
		for _, r := range responses {
			if err := stream.Send(r); err != nil {
				return err
			}
		}
		if err := f.await(stream.Context(), func() bool {
			moved := !scripted && m.claimed() > responses[0].GetRound()
			responses = []*coolv1.QueryResponse{answer()}
			return moved
		}); err != nil {
			return err
		}
	}
}
