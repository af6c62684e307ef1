package store

import (
	"context"
	"database/sql"
	"errors"
	"time"
)

// maxBatch is the most writes that share one commit.
const maxBatch = 128

var (
	errClosed = errors.New("the database is closed")
	errBusy   = errors.New("the database is too busy to take the write")
)

// committer owns SQLite's one writing connection. Writes that wait while a
// commit reaches the disk share the next commit, each in its own savepoint.
type committer struct {
	raw        *sql.Conn
	statements *prepared
	conn       *conn
	jobs       chan *job
	stop       chan struct{}
	stopped    chan struct{}
}

// job is one write. Its err is set before done is closed.
type job struct {
	fn   func(*conn) error
	err  error
	done chan struct{}
}

func newCommitter(raw *sql.Conn) *committer {
	statements := &prepared{on: raw}
	c := &committer{
		raw:        raw,
		statements: statements,
		conn:       &conn{ctx: context.Background(), q: statements},
		jobs:       make(chan *job),
		stop:       make(chan struct{}),
		stopped:    make(chan struct{}),
	}
	go c.run()
	return c
}

// do runs fn in the next batch, and returns once that is committed. The timeout bounds only the wait for a batch.
func (c *committer) do(fn func(*conn) error) error {
	j := &job{fn: fn, done: make(chan struct{})}
	timer := time.NewTimer(timeout)
	defer timer.Stop()
	select {
	case c.jobs <- j:
		<-j.done
		return j.err
	case <-c.stop:
		return errClosed
	case <-timer.C:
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
			c.runBatch(first)
		}
	}
}

// runBatch commits a batch, and tells each of its jobs the outcome.
func (c *committer) runBatch(first *job) {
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

// commit runs first, and the jobs that arrive meanwhile, in one transaction.
func (c *committer) commit(first *job) (batch []*job, err error) {
	batch = []*job{first}
	if err := c.conn.exec(`BEGIN IMMEDIATE`); err != nil {
		return c.gather(batch), err
	}
	for i := 0; i < len(batch); i++ { // the batch grows while this runs
		if err := c.apply(batch[i]); err != nil {
			return batch, err
		}
		batch = c.gather(batch)
	}
	return batch, c.conn.exec(`COMMIT`)
}

// gather adds the jobs that are waiting to batch, up to maxBatch.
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

// apply runs a job in a savepoint, and leaves the job's own error in the job.
// An error that apply returns fails the whole batch.
func (c *committer) apply(j *job) error {
	if err := c.conn.exec(`SAVEPOINT job`); err != nil {
		return err
	}
	j.err = j.fn(c.conn)
	if j.err != nil {
		if err := c.conn.exec(`ROLLBACK TO job`); err != nil {
			// The transaction is gone, as after a full disk. The cause is not
			// wrapped, so that no other job mistakes it for its own outcome.
			return errors.New("transaction aborted: " + j.err.Error())
		}
	}
	return c.conn.exec(`RELEASE job`)
}

func (c *committer) close() error {
	close(c.stop)
	<-c.stopped
	return errors.Join(c.statements.close(), c.raw.Close())
}
