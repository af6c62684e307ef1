package grants

import (
	"errors"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/store"
)

// botToken returns a token of the client bot's under a grant.
func (f *fixture) botToken(grantID string) string {
	claims := claimsOf(grantID)
	claims.ClientID = "bot"
	return f.sign(claims)
}

func (f *fixture) revokeMachineGrant(id string) {
	f.Helper()
	f.ok(f.checker.RevokeMachineGrant(f.ctx, id, time.Now().Add(tokenTTL)))
}

func TestWhatEndsAMachineGrant(t *testing.T) {
	for name, c := range map[string]struct {
		change func(f *fixture, grantID string)
		reason string
	}{
		"nothing":         {func(*fixture, string) {}, valid},
		"its revocation":  {(*fixture).revokeMachineGrant, revoked},
		"a new epoch":     {func(f *fixture, _ string) { f.revoke(store.GrantFilter{ClientID: "bot"}) }, revoked},
		"another's epoch": {func(f *fixture, _ string) { f.revoke(store.GrantFilter{ClientID: "app"}) }, valid},
		"disabling":       {func(f *fixture, _ string) { f.disableClient("bot") }, partyDisabled},
		"deleting":        {func(f *fixture, _ string) { f.ok(f.store.DeleteClient(f.ctx, "bot")) }, revoked},
		"the revocation of its client's other grant": {
			func(f *fixture, _ string) { f.revokeMachineGrant(NewMachineGrant(f.client("bot"), false)) },
			valid,
		},
		"a new client with the same id": {
			func(f *fixture, _ string) {
				f.ok(f.store.DeleteClient(f.ctx, "bot"))
				f.addClient(&store.Client{ID: "bot", Source: store.SourceOperator, Resources: []string{filesURL}})
			},
			revoked,
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(f *fixture) {
				grantID := NewMachineGrant(f.client("bot"), false)
				token := f.botToken(grantID)
				caller := f.caller(token)
				if caller.Machine != "bot" || caller.User != "" || !caller.GrantEnds.IsZero() {
					f.Errorf("the caller is %+v", caller)
				}
				c.change(f, grantID)
				f.wantVerify(token, c.reason)
				_, err := f.checker.Recheck(f.ctx, caller, filesURL)
				f.wantReason(err, c.reason)
			})
		})
	}
}

func TestAMachineGrantIsRevokedOnce(t *testing.T) {
	run(t, func(f *fixture) {
		grantID := NewMachineGrant(f.client("bot"), false)
		f.revokeMachineGrant(grantID)
		err := f.checker.RevokeMachineGrant(f.ctx, grantID, time.Now().Add(tokenTTL))
		if !errors.Is(err, store.ErrExists) {
			f.Errorf("the second revocation gives %v", err)
		}
	})
}

func TestAMachineGrantRemembersTheDefaultAudience(t *testing.T) {
	run(t, func(f *fixture) {
		f.editClient("bot", func(c *store.Client) { c.Resources = nil })
		f.wantVerify(f.botToken(NewMachineGrant(f.client("bot"), true)), valid)
		f.wantVerify(f.botToken(NewMachineGrant(f.client("bot"), false)), serverClosed)
	})
}

func TestADelegatedTokenEndsWithAnyOfItsLinks(t *testing.T) {
	// ann gave app a grant, app's token was exchanged by relay, and relay's by bot.
	for name, c := range map[string]struct {
		change          func(f *fixture, relayID, botID string)
		app, relay, bot string // why each client's token is refused
	}{
		"nothing": {change: func(*fixture, string, string) {}},
		"the user's grant is revoked": {
			change: func(f *fixture, _, _ string) { f.revoke(store.GrantFilter{ID: "login"}) },
			app:    revoked, relay: revoked, bot: revoked,
		},
		"the first actor revokes its link": {
			change: func(f *fixture, relayID, _ string) { f.revokeMachineGrant(OwnGrant(relayID)) },
			relay:  revoked, bot: revoked,
		},
		"the last actor revokes its link": {
			change: func(f *fixture, _, botID string) { f.revokeMachineGrant(OwnGrant(botID)) },
			bot:    revoked,
		},
		"the first actor is disabled": {
			change: func(f *fixture, _, _ string) { f.disableClient("relay") },
			relay:  revoked, bot: revoked,
		},
		"the first actor has a new epoch": {
			change: func(f *fixture, _, _ string) { f.revoke(store.GrantFilter{ClientID: "relay"}) },
			relay:  revoked, bot: revoked,
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(f *fixture) {
				f.addClient(&store.Client{ID: "relay", Source: store.SourceOperator, Resources: []string{filesURL}})
				appToken := f.sign(claimsOf("login"))
				subject, err := f.checker.Introspect(f.ctx, appToken)
				f.ok(err)
				relay := subject.Delegate(f.client("relay"))
				bot := relay.Delegate(f.client("bot"))
				if subject.ID != "login" {
					f.Fatalf("Delegate changed the subject's grant id to %s", subject.ID)
				}
				relayClaims := claimsOf(relay.ID)
				relayClaims.ClientID = "relay"
				relayToken := f.sign(relayClaims)
				botToken := f.botToken(bot.ID)
				f.wantVerify(relayToken, valid)
				f.wantVerify(botToken, valid)

				c.change(f, relay.ID, bot.ID)
				f.wantVerify(appToken, c.app)
				f.wantVerify(relayToken, c.relay)
				f.wantVerify(botToken, c.bot)
			})
		})
	}
}

func TestThePartsOfAGrantID(t *testing.T) {
	for _, c := range []struct{ id, stored, own string }{
		{"login", "login", "login"},
		{"client:bot:e:1", "", "client:bot:e:1"},
		{"login~client:relay:e:1~client:bot:e:2", "login", "client:bot:e:2"},
		{"client:relay:e:1~client:bot:e:2", "", "client:bot:e:2"},
	} {
		if got := StoredGrant(c.id); got != c.stored {
			t.Errorf("StoredGrant(%q) = %q, want %q", c.id, got, c.stored)
		}
		if got := OwnGrant(c.id); got != c.own {
			t.Errorf("OwnGrant(%q) = %q, want %q", c.id, got, c.own)
		}
	}
}

func TestTheSubjectIsTheUserOrElseTheClient(t *testing.T) {
	active := &Active{Client: &store.Client{ID: "bot"}}
	if sub, name := active.Subject(); sub != "client:bot" || name != "client:bot" {
		t.Errorf("a machine client is %q, named %q", sub, name)
	}
	active.User = &store.User{ID: "ann-id", Name: "ann"}
	if sub, name := active.Subject(); sub != "ann-id" || name != "ann" {
		t.Errorf("a user is %q, named %q", sub, name)
	}
}
