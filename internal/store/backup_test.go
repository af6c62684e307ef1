package store

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func approve(*Store) error { return nil }

func newSQLite(t *testing.T) *db { return &db{t, filepath.Join(t.TempDir(), "usher.db")} }

func (t *db) backup() []byte {
	t.Helper()
	var packed bytes.Buffer
	_, err := Backup(t.Context(), t.dsn, &packed)
	t.ok(err)
	return packed.Bytes()
}

func (t *db) restore(packed []byte) error {
	_, err := Restore(t.Context(), t.dsn, bytes.NewReader(packed), t.TempDir(), approve)
	return err
}

func (t *db) text(packed []byte) string {
	r, err := gzip.NewReader(bytes.NewReader(packed))
	t.ok(err)
	text, err := io.ReadAll(r)
	t.ok(err)
	return string(text)
}

func (t *db) pack(text string) []byte {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err := io.WriteString(w, text)
	t.ok(err)
	t.ok(w.Close())
	return packed.Bytes()
}

// everyTableIsCopied fills each table that SQLite itself lists, and takes that to t's engine and back.
// A migration fails it by adding a column of another type, or a reference to a later table.
func everyTableIsCopied(t *db) {
	first, last := newSQLite(t.T), newSQLite(t.T)
	first.open()
	raw, err := dial(first.dsn)
	t.ok(err)
	defer raw.Close()
	raw.SetMaxOpenConns(1)
	c := &conn{ctx: t.Context(), q: raw}
	t.ok(c.exec(`PRAGMA synchronous = OFF`))
	texts := func(query string, args ...any) []string {
		found, err := queryAll(c, scanValue[string], query, args...)
		t.ok(err)
		return found
	}
	var tables []table
	const selectTables = `SELECT name FROM sqlite_master
		WHERE type = 'table' AND name NOT IN ($1, 'sqlite_sequence', 'revision') ORDER BY rowid`
	for _, name := range texts(selectTables, versionTable) {
		tb, count := table{name: name, columns: texts(`SELECT name FROM pragma_table_info($1)`, name)}, 2
		if name == "marks" {
			count = postgresBatch + 1
		}
		var values []any
		for i := range count {
			for _, kind := range texts(`SELECT type FROM pragma_table_info($1)`, name) {
				v, ok := map[string]any{"TEXT": fmt.Sprintf("%d 'é\"\n\\<", i), "BIGINT": int64(1<<62 + i)}[kind]
				if !ok {
					t.Fatalf("%s has a column of type %s; a backup holds TEXT and BIGINT", name, kind)
				}
				values = append(values, v)
			}
		}
		t.ok(tb.insert(c, values))
		tables = append(tables, tb)
	}
	t.ok(c.exec(`UPDATE revision SET n = 7`))
	tables = append(tables, table{name: "revision", columns: []string{"n"}})

	t.open() // an empty schema is not in use
	t.ok(t.restore(first.backup()))
	t.is(t.restore(first.backup()), ErrInUse)
	t.ok(last.restore(t.backup()))
	back, err := dial(last.dsn)
	t.ok(err)
	defer back.Close()
	for _, tb := range tables {
		rows := func(from rawDB) (found []string) {
			t.ok(tb.eachRow(&conn{ctx: t.Context(), q: from}, func(row []any) error {
				found = append(found, fmt.Sprintf("%#v", row))
				return nil
			}))
			return slices.Sorted(slices.Values(found))
		}
		want := rows(raw)
		if tb.isTransient() {
			want = nil
		}
		t.gives(want)(rows(back), nil)
	}
}

// writing is an io.Writer that lets another process write while a backup is under way.
type writing struct {
	bytes.Buffer
	meanwhile func()
}

func (w *writing) Write(p []byte) (int, error) {
	if w.Len() == 0 {
		w.meanwhile()
	}
	return w.Buffer.Write(p)
}

func backupIsOneMoment(t *db) {
	s := t.seeded()
	t.login(s, newGrant("before", "al", "app"))
	w := &writing{meanwhile: func() { t.login(s, newGrant("meanwhile", "al", "app")) }}
	_, err := Backup(t.Context(), t.dsn, w)
	t.ok(err)
	t.rows(s, "grants", 2)
	if text := t.text(w.Bytes()); !strings.Contains(text, "hash of before") || strings.Contains(text, "meanwhile") {
		t.Errorf("the backup is not of the moment it began:\n%s", text)
	}
}

// The file was written by usher backup at schema 4, and is never changed.
func (t *db) earliest() string {
	text, err := os.ReadFile("testdata/backup-schema-4.jsonl")
	t.ok(err)
	return string(text)
}

func earlierBackupRestores(t *db) {
	t.ok(t.restore(t.pack(t.earliest())))
	s := t.open()
	user, err := s.UserNamed(t.Context(), "alice")
	t.ok(err)
	t.gives([]string{"eng"})(user.Groups, nil)
	t.rows(s, "signing_keys", 1)
}

func TestABackupLeavesAnEarlierSchemaAsItIs(test *testing.T) {
	test.Parallel()
	t, restored := newSQLite(test), newSQLite(test)
	raw, err := dial(t.dsn)
	t.ok(err)
	defer raw.Close()
	t.ok(migrateTo(t.Context(), raw.DB, 1))
	c := &conn{ctx: t.Context(), q: raw}
	t.ok(initSetting(c, "name", "value"))
	packed := t.backup()
	t.is(t.restore(packed), ErrInUse)
	version, _, err := raw.layout(c)
	t.gives(int64(1))(version, err)
	t.gives(false)(Contents{Schema: version}.IsCurrent(), nil)

	t.ok(restored.restore(packed))
	s := restored.open()
	t.gives("value")(s.Setting(t.Context(), "name"))
	t.rows(s, "devices", 0)
}

func TestADamagedBackupChangesNothing(test *testing.T) {
	test.Parallel()
	t := newSQLite(test)
	text := t.earliest()
	good := t.pack(text)
	flip := func(i int) []byte { return slices.Concat(good[:i], []byte{^good[i]}, good[i+1:]) }
	edit := func(old, with string) []byte { return t.pack(strings.Replace(text, old, with, 1)) }
	for name, packed := range map[string][]byte{
		"empty": nil, "not gzip": []byte(text), "not a backup": t.pack("{}"),
		"half": good[:len(good)/2], "one byte short": good[:len(good)-1], "twice": slices.Concat(good, good),
		"changed": flip(len(good) / 2), "another checksum": flip(len(good) - 6),
		"no end":         edit(`{"end":true}`, ``),
		"an early end":   edit(`{"table":"users"`, `{"end":true}{"table":"users"`),
		"another table":  edit(`"table":"users"`, `"table":"users; --"`),
		"another column": edit(`"columns":["n"]`, `"columns":["m"]`),
	} {
		if err := t.restore(packed); err == nil || !strings.Contains(err.Error(), ErrDamaged.Error()) {
			t.Errorf("%s: %v", name, err)
		}
	}
	newer := edit(`"schema":4`, `"schema":99999`)
	if err := t.restore(newer); err == nil || !strings.Contains(err.Error(), "newer Usher") {
		t.Errorf("a newer schema: %v", err)
	}
	if left, _ := os.ReadDir(filepath.Dir(t.dsn)); len(left) > 0 {
		t.Errorf("left %v", left)
	}
}
