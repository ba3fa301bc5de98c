package names

import (
	"fmt"
	"strconv"
)

// The log's names begin with a control character, so no client can use one. Numbers are
// in hex and of fixed width, so that names sort as their numbers do.
const (
	logMark          = '\x01'
	roundPrefix      = "\x01r"
	checkpointPrefix = "\x01c"

	numberDigits = 15 // sums of such numbers cannot overflow
	partDigits   = 7
)

// LastPart is the highest number that a [Part] can have.
const LastPart = 1<<(4*partDigits) - 1

// Notice names no instance. Its messages have a payload that tells how far their sender's log has come.
var Notice = ID{Name: "\x01n"}

// OfLog reports whether id belongs to the log, and not to the named instances.
func (id ID) OfLog() bool { return id.Name != "" && id.Name[0] == logMark }

// Batch returns the broadcast of a member's batch in a round.
func Batch(round uint64, member int) ID {
	return ID{Name: string(appendHex([]byte(roundPrefix), round, numberDigits)), Leader: member}
}

// Part returns the agreement on one part of a checkpoint. Part 0 is its head.
func Part(checkpoint uint64, part int) ID {
	return ID{Name: string(appendHex(appendHex([]byte(checkpointPrefix), checkpoint, numberDigits), uint64(part), partDigits))}
}

// Round returns the round of a [Batch], or 0 for any other id.
func (id ID) Round() uint64 {
	if len(id.Name) != len(roundPrefix)+numberDigits || id.Name[:len(roundPrefix)] != roundPrefix || id.Leader == 0 {
		return 0
	}
	round, _ := readHex(id.Name[len(roundPrefix):])
	return round
}

// Checkpoint returns the numbers of a [Part], or zeros for any other id.
func (id ID) Checkpoint() (checkpoint uint64, part int) {
	const split = len(checkpointPrefix) + numberDigits
	if len(id.Name) != split+partDigits || id.Name[:len(checkpointPrefix)] != checkpointPrefix || id.Leader != 0 {
		return 0, 0
	}
	checkpoint, _ = readHex(id.Name[len(checkpointPrefix):split])
	if number, ok := readHex(id.Name[split:]); ok && checkpoint != 0 {
		return checkpoint, int(number)
	}
	return 0, 0
}

// CheckLog returns an error unless id is one of the log's.
func CheckLog(id ID) error {
	if checkpoint, _ := id.Checkpoint(); checkpoint == 0 && id.Round() == 0 && id != Notice {
		return fmt.Errorf("the log has no instance %+q", id.Name[:min(len(id.Name), 32)])
	}
	return nil
}

// describeLog returns an id of the log in words, or else nothing.
func describeLog(id ID) string {
	if round := id.Round(); round != 0 {
		return fmt.Sprintf("round %d of member %d", round, id.Leader)
	}
	if checkpoint, part := id.Checkpoint(); checkpoint != 0 {
		return fmt.Sprintf("part %d of checkpoint %d", part, checkpoint)
	}
	if id == Notice {
		return "a notice"
	}
	return ""
}

func appendHex(b []byte, n uint64, digits int) []byte {
	for shift := 4 * (digits - 1); shift >= 0; shift -= 4 {
		b = append(b, "0123456789abcdef"[n>>shift&15])
	}
	return b
}

// readHex takes one spelling only, or a number would have several instances.
func readHex(text string) (uint64, bool) {
	for i := range len(text) {
		if 'A' <= text[i] && text[i] <= 'F' {
			return 0, false
		}
	}
	n, err := strconv.ParseUint(text, 16, 64)
	return n, err == nil
}
