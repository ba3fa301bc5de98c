package client

import "context"

type beforeDownloadKey struct{}

// BeforeDownload returns a context whose calls run admit before they fetch a value of more
// than 64 KiB, with the size that t+1 members vouch for. Admit may wait, which lets a program
// bound the memory of concurrent calls, and its error ends the call.
//
// [Client.Get] fetches values, unless it reads one chosen node, and so does a proposal that
// has to compare the decided value with its own. Admit may run on another goroutine, and
// must return once the context that it is given has ended.
func BeforeDownload(ctx context.Context, admit func(ctx context.Context, size int) error) context.Context {
	return context.WithValue(ctx, beforeDownloadKey{}, admit)
}

func admitDownload(ctx context.Context, size int) error {
	if admit, ok := ctx.Value(beforeDownloadKey{}).(func(context.Context, int) error); ok {
		return admit(ctx, size)
	}
	return nil
}
