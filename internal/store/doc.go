// Package store keeps a node's instances, their values and its log of outcomes.
//
// # The caller's obligations
//
// One goroutine writes, through one [Batch] at a time, and commits every batch
// that it has changed. It saves an instance through one [Record]: the one that
// [Store.Get] or [Store.Unfinished] last returned, or a new one if the instance
// is not stored. Everything else may be called from any goroutine until Close.
//
// Get, Has and Unfinished show a commit before it is durable. An outcome may be
// told only once its Position is at most that of [Store.Head]. Log and List
// observe this themselves.
//
// The first failed write fails the store: nothing more reaches the disk, and
// every call that can returns [Store.Err]. So does the loss of its folder. Close
// it, and call [Store.Reopen].
//
// A full disk fails the store only once its reserve is spent. While [Store.Room] is
// not [Ample], the caller writes little but deletions.
//
// # Deleting
//
// [Batch.Expire] and [Batch.Remove] delete an instance's value. Its file goes once a
// commit with sync has followed. The room of small values and records returns within
// seconds, by compactions that the store starts itself; see reclaim.go.
//
// # Formats 1 to 3
//
//	LOCK          empty; locked while the store is open
//	owner.json    the format version and the [Owner]
//	owner.new     an owner.json that is not yet in force
//	synced        the number of a commit known to be durable, and its CRC-32C
//	db/           a pebble database
//	reserve/N     empty, with room allocated; for when the disk is full. Not in log/
//	log/          the ordered log's store, a folder like this one
//	values/E-G/N  the bytes of large value N of epoch E, where G = N / 1024; in hex
//
// The database has these keys. Numbers in keys take 8 bytes, big-endian. An ID
// is the name, with 00 written as 00 ff, then 00 00 and the leader.
//
//	b leader        count and bytes of its unfinished broadcasts
//	c member        the cursor into its log: epoch, position
//	d commit        the garbage that the commit left, or for 0 what remains of earlier ones; see appendGarbage
//	e               the latest epochs, oldest first: epoch, last position
//	f epoch number  empty; the value file is in use
//	g               empty; the folder has had a log/, so it must not begin another
//	l position      outcome, size, ID
//	m               where expiry or, in log/, the sequencer starts; see expiry.Progress and sequencer.progress
//	n ID note       empty; the instance has this [Note], a byte
//	o               a copy of owner.json as it was created
//	p index         in log/: the order.Placement of the round that ends at that index
//	q               in log/: what has expired; see sequencer.floor
//	r ID            the record or tombstone; see appendRecord
//	s commit        empty; of the last commit, and 0. A folder may lack both; see witness.go
//	t               number of the commit, last position, unfinished instances; after a deletion, also removed outcomes
//	u ID            empty; the instance is unfinished
//	v epoch number  a small value
//
// Numbers in the database's values are unsigned varints.
//
// Format 2 has the same layout. It keeps the first release from opening a folder whose
// instances need the rules of the fast path or of the wide profile. Open gives it to a
// folder of the lean profile, and Close takes it back if no instance is unfinished.
//
// Format 3 adds tombstones, gaps among the keys l, the keys d and the last number of
// t. A folder gets it before its first deletion, or that of its log/, and keeps it.
//
// The first release leaves log/ and the key g alone.
//
// Every Open begins an epoch, named by a random number. A folder restored from
// a backup uses positions again, but in a new epoch, so that a cursor into the
// lost entries is never taken for a cursor into the new ones.
package store
