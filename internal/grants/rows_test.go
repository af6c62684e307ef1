package grants

import (
	"errors"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/store"
)

func TestAUserIsCachedUntilTheStoreChanges(t *testing.T) {
	run(t, func(f *fixture) {
		find := func() *store.User {
			user, err := f.checker.User(f.ctx, "ann-id")
			f.ok(err)
			return user
		}
		first := find()
		if find() != first {
			f.Error("the user was read twice")
		}
		f.editAnn(func(u *store.User) { u.Name = "anne" })
		if name := find().Name; name != "anne" {
			f.Errorf("the name is still %s", name)
		}
		f.ok(f.store.DeleteUser(f.ctx, "ann-id"))
		if _, err := f.checker.User(f.ctx, "ann-id"); !errors.Is(err, store.ErrNotFound) {
			f.Errorf("a deleted user gives %v", err)
		}
	})
}

func TestCachedClientKnowsOnlyWhatWasFoundSinceTheLastChange(t *testing.T) {
	run(t, func(f *fixture) {
		if f.checker.CachedClient(f.ctx, "app") != nil {
			f.Error("a client is cached before anybody asked for it")
		}
		found, err := f.checker.Client(f.ctx, "app")
		f.ok(err)
		if f.checker.CachedClient(f.ctx, "app") != found {
			f.Error("the client that was found is not cached")
		}
		f.disableClient("bot")
		if f.checker.CachedClient(f.ctx, "app") != nil {
			f.Error("the client is still cached after a change")
		}
	})
}

func TestAnUnusedRegistrationIsNeverCached(t *testing.T) {
	run(t, func(f *fixture) {
		f.addClient(&store.Client{ID: "new", Source: store.SourceRegistration, ExpiresAt: time.Now().Add(time.Hour)})
		_, err := f.checker.Client(f.ctx, "new")
		f.ok(err)
		time.Sleep(time.Hour)
		if _, err := f.checker.Client(f.ctx, "new"); !errors.Is(err, store.ErrNotFound) {
			f.Errorf("an expired registration gives %v", err)
		}
	})
}
