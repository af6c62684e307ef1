//go:build linux

package endurance

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/usher-mcp/usher/e2e/rig"
)

// outage is what clients hold when the database stops taking writes.
type outage struct {
	*site
	tokens, doomed rig.Tokens
	pending        string // a code
	settled        func()
}

func (s *site) beforeOutage() *outage {
	return &outage{s, s.login(), s.login(), s.code(), s.watchLeaks()}
}

// write sends the ith of a crowd's requests, each of which needs a write.
func (o *outage) write(i int) *rig.Response {
	switch i {
	case 0:
		return o.client.Exchange(o.pending, nil)
	case 1:
		return o.client.Revoke(o.doomed.Refresh)
	case 2:
		return rig.PostJSON(o.t, o.URL+"/oauth/register", rig.JSON{"redirect_uris": []string{rig.Redirect}})
	}
	return o.client.Refresh(o.tokens.Refresh, nil)
}

func (o *outage) callTool() {
	o.t.Helper()
	rig.CallTool(o.t, o.MCP, o.tokens.Access, "echo", nil).Want(200)
}

// reports waits until /readyz, at 200 throughout, and the metric both tell whether the database takes writes.
func (o *outage) reports(status string, writable int) {
	o.t.Helper()
	rig.Eventually(o.t, "the status "+status, func() bool {
		return rig.Get(o.t, o.URL+"/readyz").Want(200).JSON()["status"] == status &&
			o.metric("usher_store_writable") == writable
	})
}

// recovers checks that what was refused works now, and that the tool calls made meanwhile get stored.
func (o *outage) recovers(calls int) {
	o.t.Helper()
	rig.Ping(o.t, o.MCP, o.write(0).Tokens().Access).Want(200)
	o.write(1).Want(200)
	rig.Ping(o.t, o.MCP, o.doomed.Access).Want(401)
	o.write(2).Want(201)
	rig.Ping(o.t, o.MCP, o.write(3).Tokens().Access).Want(200)
	o.reports("ok", 1)
	db := o.database()
	rig.Eventually(o.t, "the tool calls in the database", func() bool {
		var stored int
		check(o.t, db.QueryRowContext(o.t.Context(), `SELECT COALESCE(SUM(allowed), 0) FROM activity`).Scan(&stored))
		return stored == calls
	})
	o.settled()
}

// fillDisk runs Usher through outages that fill begins and the function that it returns ends.
func (s *site) fillDisk(cause string, fill func() (free func())) {
	for round := range sized(1, 5) {
		o := s.beforeOutage()
		free := fill()
		wantRetry(s.t, together(s.t, crowd, o.write)()...)
		s.wantLogged(cause)
		o.callTool()
		s.wantLogged("cannot store tool calls")
		o.reports("read_only", 0)
		free()
		o.recovers(round + 1)
	}
	s.Kill()
	if count(s.t, s.database(), "pragma_integrity_check WHERE integrity_check <> 'ok'") > 0 {
		s.t.Error("the database is damaged")
	}
}

func TestAFileThatCannotGrow(t *testing.T) {
	t.Parallel()
	s := start(t, prepare(t, rig.Options{}, nil))
	s.fillDisk("disk I/O error", func() func() {
		// SQLite appends to its write-ahead log, until that has 4 MB. Usher's own log is far shorter, and so goes on.
		wal, err := os.Stat(filepath.Join(s.Data, "usher.db-wal"))
		check(t, err)
		var usual unix.Rlimit
		check(t, unix.Prlimit(s.PID(), unix.RLIMIT_FSIZE, nil, &usual))
		check(t, unix.Prlimit(s.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: uint64(wal.Size()), Max: usual.Max}, nil))
		return func() { check(t, unix.Prlimit(s.PID(), unix.RLIMIT_FSIZE, &usual, nil)) }
	})
}

func TestAFullDisk(t *testing.T) {
	if !soak {
		t.Skip("needs USHER_SOAK=1, and the right to mount")
	}
	t.Parallel()
	u, disk := prepare(t, rig.Options{}, nil), t.TempDir()
	if err := unix.Mount("tmpfs", disk, "tmpfs", 0, "size=8m"); err != nil {
		t.Skipf("cannot mount a tmpfs: %v", err)
	}
	t.Cleanup(func() { check(t, unix.Unmount(disk, unix.MNT_DETACH)) })
	u.Data = filepath.Join(disk, "data")
	start(t, u).fillDisk("disk is full", func() func() {
		filler := filepath.Join(disk, "filler")
		if err := os.WriteFile(filler, make([]byte, 8<<20), 0o600); !errors.Is(err, unix.ENOSPC) {
			t.Fatalf("filling the disk: %v", err)
		}
		return func() { check(t, os.Remove(filler)) }
	})
}

func TestALockedDatabase(t *testing.T) {
	onEachEngine(t, func(t *testing.T, options rig.Options) {
		o := start(t, prepare(t, options, nil)).beforeOutage()
		lock, cause := "BEGIN IMMEDIATE", "database is locked"
		if options.Database != "" {
			lock, cause = "BEGIN; LOCK TABLE grants, clients, codes, audit IN EXCLUSIVE MODE", "did not finish in 5s"
		}
		db := o.database()
		holder, err := db.Conn(t.Context())
		check(t, err)
		defer holder.Close()
		_, err = holder.ExecContext(t.Context(), lock)
		check(t, err)

		calls, slowest := 0, time.Duration(0)
		for range sized(1, 3) {
			refused := together(t, crowd, o.write)
			// The writes wait for at least 3 s. A call that queued behind them would too.
			for began := time.Now(); time.Since(began) < 2*time.Second; time.Sleep(150 * time.Millisecond) {
				sent := time.Now()
				o.callTool()
				calls, slowest = calls+1, max(slowest, time.Since(sent))
			}
			wantRetry(t, refused()...)
		}
		if t.Logf("the slowest of %d tool calls took %v", calls, slowest); slowest > 4*time.Second {
			t.Error("a tool call waited for the writes")
		}
		if o.wantLogged(cause); options.Database != "" {
			rig.Eventually(t, "PostgreSQL to drop the writes that were given up", func() bool {
				return count(t, db,
					`pg_stat_activity WHERE wait_event_type = 'Lock' AND query_start < now() - interval '4 seconds'`,
				) == 0
			})
		}
		o.reports("read_only", 0)
		_, err = holder.ExecContext(t.Context(), "ROLLBACK")
		check(t, err)
		o.recovers(calls)
	})
}
