// Package plain words the errors of Go's own packages for the users of coold and coolctl.
package plain

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// FlagError is for [cobra.Command.SetFlagErrorFunc]. It says what a flag's value must be.
func FlagError(_ *cobra.Command, err error) error {
	invalid, is := errors.AsType[*pflag.InvalidValueError](err)
	if !is {
		return err
	}
	flag, value := invalid.GetFlag(), invalid.GetValue()
	_, badNumber := errors.AsType[*strconv.NumError](err)
	_, badList := errors.AsType[*csv.ParseError](err)
	problem := invalid.Unwrap().Error()
	switch kind := flag.Value.Type(); {
	case badList:
		problem = fmt.Sprintf("%q is not a list; separate its items with commas, and leave out the quotes", value)
	case !badNumber:
	case kind == "bool":
		problem = fmt.Sprintf("%q is neither true nor false; give the flag alone, or write --%s=false", value, flag.Name)
	case errors.Is(err, strconv.ErrRange):
		problem = fmt.Sprintf("%s is out of range", value)
	case kind == "intSlice":
		problem = fmt.Sprintf("%q is not a whole number, or a list such as 1,2,3", value)
	case strings.HasPrefix(kind, "uint"):
		problem = fmt.Sprintf("%q is not a whole number of 0 or more", value)
	default:
		problem = fmt.Sprintf("%q is not a whole number", value)
	}
	return fmt.Errorf("--%s: %s", flag.Name, problem)
}

// Text returns an error's message without the names of the system calls that have failed.
func Text(err error) string { return replaceCauses(err.Error(), err) }

func replaceCauses(text string, err error) string {
	switch e := err.(type) { //nolint:errorlint // it visits every error of the tree itself
	case *fs.PathError:
		// The message may name the file already.
		if before, _, _ := strings.Cut(text, e.Error()); strings.Contains(before, e.Path) {
			return strings.Replace(text, e.Error(), e.Err.Error(), 1)
		}
		return strings.Replace(text, e.Error(), e.Path+": "+e.Err.Error(), 1)
	case *os.LinkError:
		return strings.Replace(text, e.Error(), e.New+": "+e.Err.Error(), 1)
	case *os.SyscallError:
		return strings.Replace(text, e.Error(), e.Err.Error(), 1)
	case *net.OpError:
		if e.Op == "listen" {
			return replaceCauses(strings.Replace(text, e.Error(), listenProblem(e), 1), e.Err)
		}
	case interface{ Unwrap() error }:
		return replaceCauses(text, e.Unwrap())
	case interface{ Unwrap() []error }:
		for _, cause := range e.Unwrap() {
			text = replaceCauses(text, cause)
		}
	}
	return text
}

func listenProblem(e *net.OpError) string {
	if bad, is := errors.AsType[*net.AddrError](e); is {
		return fmt.Sprintf("%q is not an address such as 127.0.0.1:8080", bad.Addr)
	}
	if unknown, is := errors.AsType[*net.DNSError](e); is {
		return fmt.Sprintf("%q is not a known host or port", strings.TrimPrefix(unknown.Name, "tcp/"))
	}
	return fmt.Sprintf("%v: %v", e.Addr, e.Err)
}
