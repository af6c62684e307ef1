package merge

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// meteredMembers has this much memory left. Like the gateway, it does not count what is small.
type meteredMembers struct {
	backend.Members
	left int
}

func (m *meteredMembers) Reserve(size int) (func(), bool) {
	if size <= freeSize {
		size = 0
	}
	if size > m.left {
		return nil, false
	}
	m.left -= size
	return func() { m.left += size }, true
}

func TestMemoryCountsHoweverSmallItsPartsAre(t *testing.T) {
	const share = 100 << 10
	for size, want := range map[int]error{share / 2: nil, 2 * share: backend.ErrAccountBusy} {
		members := &meteredMembers{left: share}
		memory := &holding{members: members}
		trickle := iotest.OneByteReader(strings.NewReader(strings.Repeat("x", size)))
		_, err := io.ReadAll(&heldReader{Reader: trickle, memory: memory})
		memory.release()
		if !errors.Is(err, want) || members.left != share {
			t.Errorf("%d bytes give %v, and leave %d", size, err, members.left)
		}
	}
}

// lingeringMember answers on a stream, which it ends a while later.
type lingeringMember struct {
	*cannedMember
	linger   time.Duration
	hasEnded bool
}

func (m *lingeringMember) Send(ctx context.Context, r *backend.MemberRequest) (*http.Response, error) {
	body, stream := io.Pipe()
	go func() {
		_, _ = io.WriteString(stream, asEvents(fmt.Sprintf(`"id":%s,"result":{}`, mcpwire.HeadOf(r.Body).ID)))
		err := pause(ctx, m.linger)
		m.hasEnded = err == nil
		stream.CloseWithError(err)
	}()
	return unsizedReply(typeEvents, body), nil
}

func TestAskWaitsBrieflyForTheEndOfAStream(t *testing.T) {
	for linger, isReadToEnd := range map[time.Duration]bool{streamEndWait / 2: true, time.Hour: false} {
		r := newCallRig(t, older, older)
		synctest.Test(t, func(t *testing.T) {
			m := &lingeringMember{cannedMember: r.a, linger: linger}
			began := time.Now()
			_, err := r.session.ask(t.Context(), m, r.session.opened(m), mcpwire.MethodPing, nil)
			synctest.Wait()
			if took := time.Since(began); err != nil || m.hasEnded != isReadToEnd || took > streamEndWait {
				t.Errorf("with %v: %v after %v, and the stream has ended: %v", linger, err, took, m.hasEnded)
			}
		})
	}
}

func TestAMemberWithoutASessionIsAskedForListsThatItHasNotDeclared(t *testing.T) {
	prompts := cannedReply{body: rpc(`"id":$ID,"result":{"prompts":[{"name":"new"}]}`)}
	for _, c := range []struct {
		revision string
		reply    cannedReply
		want     int
	}{{modern, prompts, 1}, {modern, cannedReply{status: http.StatusInternalServerError}, 0}, {older, prompts, 0}} {
		r := newCallRig(t, older, c.revision, c.reply)
		r.session.opened(r.a).Declared = nil
		items, err := r.session.fetch(r.a, mcpwire.PromptList, nil)
		if err != nil || len(items) != c.want {
			t.Errorf("%v: got %d prompts, and %v", c, len(items), err)
		}
	}
}

func TestOverdueFetchesHoldUpOnlyTheirAccount(t *testing.T) {
	sessionOf := func(user string) *session {
		s := new(session)
		s.key.owner.User = user
		return s
	}
	var overdue overdueFetches
	tools := listKey{prefix: "a", list: mcpwire.ToolList}
	var last *session
	for range maxOverdue {
		last = sessionOf("alice")
		if overdue.holdsUp(last, tools) {
			t.Fatal("a session is held up while there is room")
		}
		overdue.add(last, tools)
	}
	if !overdue.holdsUp(sessionOf("alice"), tools) || overdue.holdsUp(sessionOf("bob"), tools) {
		t.Error("the bound is not the account's")
	}
	overdue.remove(last, tools)
	if overdue.holdsUp(last, tools) {
		t.Error("a fetch that has ended still counts")
	}
}

func TestAnAccountsLastGoodListsPushOutOnlyItsOwn(t *testing.T) {
	lists := newLastGoodLists()
	large := []listItem{{json: make([]byte, maxLastGoodSize/2)}}
	source := func(member int) listSource { return listSource{resource: fmt.Sprint(member), list: mcpwire.ToolList} }
	lists.set("bob", source(0), large)
	const members = 4 * lastGoodMemory / maxLastGoodSize
	for member := range members {
		lists.set("alice", source(member), large)
	}
	lists.byAccount.CleanUp()
	_, hasBobs := lists.get("bob", source(0))
	_, hasOldest := lists.get("alice", source(0))
	_, hasLatest := lists.get("alice", source(members-1))
	if size := lists.byAccount.WeightedSize(); !hasBobs || hasOldest || !hasLatest || size > 2*lastGoodShare {
		t.Errorf("Bob's: %v, her oldest: %v, her latest: %v, in %d bytes", hasBobs, hasOldest, hasLatest, size)
	}
}
