package names

import (
	"slices"
	"testing"
)

func TestTheLogsNamesAreItsOwnAndSortByNumber(t *testing.T) {
	ids := []ID{Part(9, 0), Part(9, 16), Part(10, 1), Notice, Batch(9, 2), Batch(10, 1), Batch(256, 1)}
	if !slices.IsSortedFunc(ids, ID.Compare) {
		t.Errorf("%v is out of order", ids)
	}
	for _, id := range ids {
		if !id.OfLog() || CheckLog(id) != nil || Check(id.Name) == nil {
			t.Errorf("%v is not the log's alone", id)
		}
	}
	if number, part := Part(171, 12).Checkpoint(); number != 171 || part != 12 || Batch(171, 3).Round() != 171 || Part(1, 1).Round() != 0 {
		t.Error("a number does not come back")
	}
	if got := Batch(171, 3).String() + ", " + Part(2, 1).String(); got != "round 171 of member 3, part 1 of checkpoint 2" {
		t.Error(got)
	}
}

func TestAnInstanceOfTheLogHasOneSpelling(t *testing.T) {
	for _, id := range []ID{
		Batch(0, 1), Batch(1, 0), Part(0, 1), {Part(1, 1).Name, 1}, {Notice.Name, 1}, {"\x01", 0}, {"\x01r1", 1},
		{"\x01r00000000000000A", 1}, {"\x01r+00000000000001", 1}, {"\x01r0000000000000_1", 1}, {"\x01c00000000000000100000x1", 0},
	} {
		if CheckLog(id) == nil {
			t.Errorf("%+q of leader %d is taken", id.Name, id.Leader)
		}
	}
}
