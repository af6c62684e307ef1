package store

import (
	"context"
	"database/sql"
	"time"
)

// deviceLinger keeps a device request past its end, so that its client is told that it has expired.
const deviceLinger = 10 * time.Minute

// Device is a device authorization request. The JSON names are the stored format.
type Device struct {
	Hash     string `json:"-"` // of the device code
	UserCode string `json:"-"` // a MAC of the user code

	ClientID string `json:"client_id"`
	Authorization
	Address   string        `json:"address,omitempty"` // where the request came from
	CreatedAt time.Time     `json:"created_at,omitzero"`
	ExpiresAt time.Time     `json:"expires_at"`
	PolledAt  time.Time     `json:"polled_at,omitzero"`
	Interval  time.Duration `json:"interval"`
	Answered  bool          `json:"answered,omitempty"` // if it was allowed, there is a Code under CodeHash
}

// CodeHash returns the key of the Code that approval makes. No authorization code hashes to it.
func (d *Device) CodeHash() string { return "device:" + d.Hash }

const selectDevice = `SELECT hash, user_code, doc FROM devices`

func scanDevice(r *sql.Rows) (*Device, error) {
	d := new(Device)
	return d, r.Scan(&d.Hash, &d.UserCode, doc{d})
}

// AddDevice returns ErrExists if the user code is taken, or ErrTooLarge.
func (s *Store) AddDevice(ctx context.Context, d *Device) error {
	if err := CheckSize(d); err != nil {
		return err
	}
	return s.engine.write(ctx, func(c *conn) error {
		if err := makeRoom(c, "devices", "hash"); err != nil {
			return err
		}
		return c.execOr(ErrExists, `INSERT INTO devices (hash, user_code, doc, expires_at) VALUES ($1, $2, $3, $4)
			ON CONFLICT DO NOTHING`, d.Hash, d.UserCode, doc{d}, millis(d.ExpiresAt.Add(deviceLinger)))
	})
}

// Device finds a request by its device code, though it may have expired.
func (s *Store) Device(ctx context.Context, hash string) (*Device, error) {
	return get(ctx, s, scanDevice, selectDevice+` WHERE hash = $1`, hash)
}

// WaitingDevice finds, by its user code, a request that can still be answered.
func (s *Store) WaitingDevice(ctx context.Context, userCode string) (*Device, error) {
	d, err := get(ctx, s, scanDevice, selectDevice+` WHERE user_code = $1`, userCode)
	if err != nil {
		return nil, err
	}
	expired := !time.Now().Before(d.ExpiresAt)
	if d.Answered || expired {
		return nil, ErrNotFound
	}
	return d, nil
}

// UpdateDevice applies edit atomically.
func (s *Store) UpdateDevice(ctx context.Context, hash string, edit func(*Device)) error {
	return s.engine.write(ctx, func(c *conn) error { return updateDevice(c, hash, edit) })
}

func updateDevice(c *conn, hash string, edit func(*Device)) error {
	d, err := queryOne(c, scanDevice, selectDevice+` WHERE hash = $1`+c.forUpdate, hash)
	if err != nil {
		return err
	}
	edit(d)
	return c.exec(`UPDATE devices SET doc = $2 WHERE hash = $1`, hash, doc{d})
}

// AnswerDevice allows a request with code, or denies it if code is nil. It succeeds once, and then returns ErrExists.
func (s *Store) AnswerDevice(ctx context.Context, hash string, code *Code) error {
	return s.engine.write(ctx, func(c *conn) error {
		var answeredBefore bool
		err := updateDevice(c, hash, func(d *Device) {
			answeredBefore = d.Answered
			d.Answered = true
		})
		if answeredBefore {
			return ErrExists
		}
		if err != nil || code == nil {
			return err
		}
		return insertCode(c, code)
	})
}
