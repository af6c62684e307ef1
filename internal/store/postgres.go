package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"
)

const (
	postgresConns = 16
	migrationLock = 0x7573686572 // "usher"
)

type postgres struct{ db *sql.DB }

func openPostgres(ctx context.Context, dsn string) (engine, error) {
	cfg, err := pgx.ParseConfig(dsn)
	if err != nil {
		// The driver's message can quote the URL, and with it the password.
		return nil, errors.New("database: the PostgreSQL URL does not parse; write postgres://USER:PASSWORD@HOST:PORT/NAME, with special characters percent-encoded")
	}
	if cfg.ConnectTimeout == 0 {
		cfg.ConnectTimeout = timeout
	}
	db := stdlib.OpenDB(*cfg, stdlib.OptionAfterConnect(func(ctx context.Context, c *pgx.Conn) error {
		// Every value but "off" waits for the local flush.
		_, err := c.Exec(ctx, `SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`)
		return err
	}))
	db.SetMaxOpenConns(postgresConns)
	db.SetMaxIdleConns(postgresConns)
	db.SetConnMaxIdleTime(5 * time.Minute)
	if err := migratePostgres(ctx, db); err != nil {
		_ = db.Close()
		return nil, fmt.Errorf("cannot use the database %s on %s:%d (check --database): %s",
			cfg.Database, cfg.Host, cfg.Port, strings.Join(strings.Fields(err.Error()), " "))
	}
	return postgres{db}, nil
}

func migratePostgres(ctx context.Context, db *sql.DB) error {
	// This transaction only holds the lock, so that concurrent starts migrate once.
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	if _, err := tx.ExecContext(ctx, `SELECT pg_advisory_xact_lock($1)`, int64(migrationLock)); err != nil {
		return err
	}
	return migrate(ctx, db, goose.DialectPostgres)
}

func (p postgres) read(ctx context.Context, fn func(*conn) error) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return fn(&conn{ctx: ctx, q: p.db})
}

func (p postgres) write(ctx context.Context, fn func(*conn) error) error {
	// A caller that hangs up must not undo a revocation that it set off.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeout)
	defer cancel()
	tx, err := p.db.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelReadCommitted})
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	if err := fn(&conn{ctx: ctx, q: tx, lock: " FOR NO KEY UPDATE", keep: " FOR KEY SHARE"}); err != nil {
		return err
	}
	return tx.Commit()
}

func (p postgres) close() error { return p.db.Close() }
