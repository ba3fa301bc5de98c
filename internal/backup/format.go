// Package backup writes and reads the file that holds a backup of one node.
//
// # Format 1
//
//	preamble  "COOL backup\n", the format, and a check
//	block     a length from 1 to 256 KiB, that many bytes, and a check
//	end       a length of 0, and the SHA-256 of all that came before
//
// Numbers take 4 bytes, big-endian. A check is the CRC-32C of everything before it but the
// other checks, so that nothing damaged or out of order is ever interpreted. The preamble
// will be the same in every format.
//
// The first block is the [Header], as JSON. The others together are the contents: the image of
// the node's store, and then that of its log's. Package store describes an image.
package backup

import (
	"crypto/sha256"
	"errors"
	"hash"
	"hash/crc32"
	"time"
)

// Format is the version that this release writes, and the latest that it reads.
const Format = 1

const (
	magic     = "COOL backup\n"
	blockSize = 256 << 10
)

// The ways in which a file can be of no use.
var (
	ErrNotBackup = errors.New("it is not a backup from coolctl backup")
	ErrCut       = errors.New("the backup is cut short")
	ErrDamaged   = errors.New("the backup is damaged")
	ErrNewer     = errors.New("the backup is from a newer release")
)

// Header describes a backup.
type Header struct {
	Cluster  string    `json:"cluster"`
	Node     int       `json:"node"`
	Release  string    `json:"release"`
	Taken    time.Time `json:"taken"`     // by the node's clock
	Outcomes uint64    `json:"outcomes"`  // of named instances
	LogIndex uint64    `json:"log_index"` // of the last entry
	LogGap   bool      `json:"log_gap"`   // the node was still fetching entries that it had skipped
	Contents int64     `json:"contents"`  // in bytes
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// sums follow the bytes of a file.
type sums struct {
	check  uint32
	digest hash.Hash
	size   int64
}

func newSums() sums { return sums{digest: sha256.New()} }

func (s *sums) add(data []byte) {
	s.check = crc32.Update(s.check, castagnoli, data)
	s.addUnchecked(data)
}

// addUnchecked is for a check. A CRC that went on over its own value would forget what came before.
func (s *sums) addUnchecked(data []byte) {
	s.digest.Write(data)
	s.size += int64(len(data))
}
