package store

import (
	"context"
	"database/sql"
	"errors"
	"time"
)

const maxBatch = 128

var (
	errClosed = errors.New("the database is closed")
	errBusy   = errors.New("the database is too busy to take the write")
)

// committer owns SQLite's one writing connection. Writes that wait while a
// commit reaches the disk share the next commit, each in its own savepoint.
type committer struct {
	raw     *sql.Conn
	cache   *prepared
	conn    *conn
	jobs    chan *job
	stop    chan struct{}
	stopped chan struct{}
}

type job struct {
	fn   func(*conn) error
	err  error
	done chan struct{}
}

func newCommitter(raw *sql.Conn) *committer {
	cache := &prepared{on: raw}
	c := &committer{
		raw: raw, cache: cache, conn: &conn{ctx: context.Background(), q: cache},
		jobs: make(chan *job), stop: make(chan struct{}), stopped: make(chan struct{}),
	}
	go c.run()
	return c
}

func (c *committer) do(fn func(*conn) error) error {
	j := &job{fn: fn, done: make(chan struct{})}
	patience := time.NewTimer(timeout)
	defer patience.Stop()
	select {
	case c.jobs <- j:
		<-j.done
		return j.err
	case <-c.stop:
		return errClosed
	case <-patience.C:
		return errBusy
	}
}

func (c *committer) run() {
	defer close(c.stopped)
	for {
		select {
		case <-c.stop:
			return
		case first := <-c.jobs:
			batch, err := c.commit(first)
			if err != nil {
				_ = c.conn.exec(`ROLLBACK`) // fails if SQLite has rolled back by itself
			}
			for _, j := range batch {
				if err != nil {
					j.err = err
				}
				close(j.done)
			}
		}
	}
}

// commit runs first, and the jobs that arrive meanwhile, in one transaction.
func (c *committer) commit(first *job) (batch []*job, err error) {
	batch = []*job{first}
	if err := c.conn.exec(`BEGIN IMMEDIATE`); err != nil {
		return c.gather(batch), err
	}
	for i := 0; i < len(batch); i++ {
		if err := c.apply(batch[i]); err != nil {
			return batch, err
		}
		batch = c.gather(batch)
	}
	return batch, c.conn.exec(`COMMIT`)
}

func (c *committer) gather(batch []*job) []*job {
	for len(batch) < maxBatch {
		select {
		case j := <-c.jobs:
			batch = append(batch, j)
		default:
			return batch
		}
	}
	return batch
}

// apply leaves the job's own error in the job. The error that it returns spoils the batch.
func (c *committer) apply(j *job) error {
	if err := c.conn.exec(`SAVEPOINT job`); err != nil {
		return err
	}
	if j.err = j.fn(c.conn); j.err != nil {
		if c.conn.exec(`ROLLBACK TO job`) != nil {
			// The transaction is gone, as after a full disk. No other job may mistake the cause for its own outcome.
			return errors.New("transaction aborted: " + j.err.Error())
		}
	}
	return c.conn.exec(`RELEASE job`)
}

func (c *committer) close() error {
	close(c.stop)
	<-c.stopped
	return errors.Join(c.cache.close(), c.raw.Close())
}
