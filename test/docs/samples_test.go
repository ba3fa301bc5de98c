//go:build docs && linux

package docs

import (
	"strings"
	"testing"
	"time"
)

// samplePage has ~~~ for its fences, and "; " between its lines.
func samplePage(text string) document {
	return parseMarkdown([]byte(strings.ReplaceAll(text, "; ", "\n") + "\n"))
}

func TestARightPagePasses(t *testing.T) {
	page := samplePage(`<!-- test: run echo 1 >count -->
~~~console
$ id=$(head -c 8 /dev/urandom | sha256sum | cut -c 1-20) && echo "id   $id, in 3.5ms, at $(date +%T), now"
id 0123456789abcdef0123, in 2s, at 12:00:00, 1 second ago
$ test 0123456789abcdef0123 = $id
$ cat <<END
> one
> two and three
> four
> END
...
two … three
...
$ (exit 4)
$ echo $?
4
~~~
<!-- test: retry -->
~~~console; $ echo 1 >>count && wc -l <count; 3; ~~~
<!-- test: numbers vary -->
~~~console; $ echo 1,024 bytes; 3 KiB; ~~~
<!-- test: file a/b.txt -->
~~~text; it's; ~~~
<!-- test: skip "false" It fails. -->
<!-- test: background it's -->
~~~sh; false; tail \; -f a/b.txt; ~~~
<!-- test: interrupt tail -->`)
	if err := follow(t, page, environment(t), time.Minute); err != nil {
		t.Error(err)
	}
}

func TestEachKindOfWrongPageFails(t *testing.T) {
	env := environment(t)
	for _, c := range []struct{ page, want string }{
		{"~~~console; $ echo one; two; ~~~", "2: the output differs"},
		{"~~~console; $ echo one; ~~~", "2: the output differs"},
		{"~~~console; $ echo one >&2; one; two; ~~~", "2: the output differs"},
		{"~~~console; $ echo 5 bytes; 6 bytes; ~~~", "2: the output differs"},
		{"~~~console; $ echo 3s # 2s; 2s; ~~~", "2: the output differs"},
		{"~~~console; $ echo aaaaaaa1 aaaaaaa2; bbbbbbb1 bbbbbbb1; ~~~", "2: the page shows bbbbbbb1 for two values"},
		{"~~~console; $ echo aaaaaaa1 aaaaaaa1; bbbbbbb1 bbbbbbb2; ~~~", "2: the page shows one value as both"},
		{"~~~console; $ false; $ echo $?; 2; ~~~", "3: the output differs"},
		{"~~~sh; true; coolctl propose --no-such-flag; true; ~~~", "3: the exit code is 2, and not 0"},
		{"~~~sh; false | cat; ~~~", "2: the exit code is 1"},
		{"~~~sh; sudo true; ~~~", "cannot run sudo"},
		{"~~~sh; exit; ~~~", "2: the shell has ended"},
		{"~~~sh; echo 'one; ~~~", "2: bash cannot parse"},
		{"<!-- test: exit 4 -->; ~~~sh; true; ~~~", "3: the exit code is 0, and not 4"},
		{"<!-- test: run false -->", "1: the exit code is 1"},
		{"<!-- test: background ready -->; ~~~sh; echo failed; ~~~", "3: it has ended"},
		{"<!-- test: interrupt coold -->", "1: no such command is running"},
		{"<!-- test: skip -->; ~~~sh; true; ~~~", "give the reason"},
		{`<!-- test: skip "make" It is slow. -->; ~~~sh; true; ~~~`, "1: no command of the block begins"},
		{"<!-- test: rerty -->; ~~~sh; true; ~~~", "there is no such mark"},
		{"<!-- test: retry -->", "1: no block follows"},
		{"~~~bash; false; ~~~", "1: this block would not be run"},
		{"~~~text; $ false; ~~~", "1: this block would not be run"},
		{"    false", "1: put this block between fences"},
	} {
		if err := follow(t, samplePage(c.page), env, time.Minute); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s\ngot %v\nwant %s", c.page, err, c.want)
		}
	}
}
