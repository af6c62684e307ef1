package gateway

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"testing"

	"github.com/usher-mcp/usher/internal/gateway/backend"
)

// writtenReply has write answer in the place of a member's exchange, and returns what the merge gets.
func writtenReply(t *testing.T, write func(ctx context.Context, w *memberReply)) (*http.Response, error) {
	ctx, cancel := context.WithCancelCause(t.Context())
	x := &memberExchange{exchange: exchange{server: &server{name: "files"}}}
	x.writer.header = http.Header{}
	x.writer.letArrive(t.Context(), cancel)
	go func() {
		defer x.endUnlessRest()
		write(ctx, &x.writer)
	}()
	return x.writer.await()
}

func TestAMembersReplyIsSizedOnlyIfItIsWholeAndSmall(t *testing.T) {
	for name, c := range map[string]struct {
		size             int
		flushes, aborts  bool
		wantLength       int64
		wantSendingError bool
	}{
		"small":                 {size: 100, wantLength: 200},
		"empty":                 {},
		"large":                 {size: bufferSize, wantLength: -1},
		"flushed":               {size: 100, flushes: true, wantLength: -1},
		"aborted within":        {size: 100, flushes: true, aborts: true, wantLength: -1},
		"aborted before a byte": {size: 100, aborts: true, wantSendingError: true},
	} {
		t.Run(name, func(t *testing.T) {
			first, second := bytes.Repeat([]byte("a"), c.size), bytes.Repeat([]byte("b"), c.size)
			reply, err := writtenReply(t, func(_ context.Context, w *memberReply) {
				_, _ = w.Write(first)
				if c.flushes {
					w.Flush()
				}
				_, _ = w.Write(second)
				if c.aborts {
					panic(http.ErrAbortHandler)
				}
			})
			if (err != nil) != c.wantSendingError {
				t.Fatalf("the error is %v", err)
			}
			if err != nil {
				return
			}
			defer func() { _ = reply.Body.Close() }()
			body, err := io.ReadAll(reply.Body)
			if reply.ContentLength != c.wantLength || (err != nil) != c.aborts {
				t.Errorf("the length is %d, and the error %v", reply.ContentLength, err)
			}
			if !bytes.Equal(body, append(first, second...)) {
				t.Errorf("the body is %.40q, of %d bytes", body, len(body))
			}
		})
	}
}

func TestClosingAMembersReplyEndsItsExchange(t *testing.T) {
	var cause error
	reply, err := writtenReply(t, func(ctx context.Context, w *memberReply) {
		w.Flush()
		_, _ = w.Write([]byte("nobody reads this"))
		<-ctx.Done()
		cause = context.Cause(ctx)
	})
	if err != nil {
		t.Fatal(err)
	}
	_ = reply.Body.Close()
	if !errors.Is(cause, errClientGone) {
		t.Errorf("when Close returns, the exchange has ended with %v", cause)
	}
}

func TestOnlyTheBackendsOwnRefusalLeavesAnAdmission(t *testing.T) {
	for _, c := range []struct {
		status, backendStatus int
		want                  bool
	}{
		{http.StatusNotFound, http.StatusNotFound, true},
		{http.StatusBadRequest, http.StatusBadRequest, true},
		{http.StatusTooManyRequests, 0, false}, // Usher's, for want of memory for a result
		{http.StatusOK, http.StatusOK, false},
		{http.StatusInternalServerError, http.StatusInternalServerError, false},
	} {
		x := &memberExchange{use: mergeUse{backendStatus: c.backendStatus}, admission: new(admission)}
		if x.didNotRun(c.status) != c.want {
			t.Errorf("%+v gives the opposite", c)
		}
	}
}

func TestAnAdmissionServesTheSameCallOnce(t *testing.T) {
	m, access := new(member), new(mergeAccess)
	for name, c := range map[string]struct {
		member *member
		access *mergeAccess
		body   string
		want   bool
	}{
		"the same":                 {m, access, "call", true},
		"another body":             {m, access, "other call", false},
		"another member":           {new(member), access, "call", false},
		"another client's request": {m, new(mergeAccess), "call", false},
	} {
		earlier := &admission{member: m, access: access, original: []byte("call")}
		x := &memberExchange{use: mergeUse{member: c.member}, access: c.access}
		take := func() bool {
			return x.takeAdmission(&backend.MemberRequest{Body: []byte(c.body), Admission: earlier}) != nil
		}
		if first, second := take(), take(); first != c.want || second {
			t.Errorf("%s: it serves first %v, and then %v", name, first, second)
		}
	}
}
