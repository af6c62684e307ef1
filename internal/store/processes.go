package store

import (
	"context"
	"database/sql"
	"time"
)

// Process is one running `usher serve`. The JSON names are the stored format.
type Process struct {
	ID        string    `json:"-"`
	Version   string    `json:"version"`
	Host      string    `json:"host"`
	PID       int       `json:"pid"`
	PIDSpace  string    `json:"pid_space"` // the same for processes that see each other's ids; empty if unknown
	Listen    string    `json:"listen"`
	URL       string    `json:"url"`
	File      string    `json:"file"` // the absolute path of the settings that a reload reads
	StartedAt time.Time `json:"started_at"`
}

func scanProcess(r *sql.Rows) (p Process, err error) {
	err = r.Scan(&p.ID, doc{&p})
	return p, err
}

// PutProcess records that p runs, until expires.
func (s *Store) PutProcess(ctx context.Context, p Process, expires time.Time) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.exec(`INSERT INTO processes (id, doc, expires_at) VALUES ($1, $2, $3)
			ON CONFLICT (id) DO UPDATE SET expires_at = $3`, p.ID, doc{p}, millis(expires))
	})
}

// DeleteProcess records that a process has ended.
func (s *Store) DeleteProcess(ctx context.Context, id string) error {
	return s.engine.write(ctx, func(c *conn) error { return c.exec(`DELETE FROM processes WHERE id = $1`, id) })
}

// Processes returns those that have not expired. It fails if the database takes no writes,
// because no process can renew its row then, and an empty list would be untrue.
func (s *Store) Processes(ctx context.Context) ([]Process, error) {
	if err := s.probeWrite(ctx); err != nil {
		return nil, err
	}
	return list(ctx, s, scanProcess, `SELECT id, doc FROM processes WHERE expires_at > $1`, nowMillis())
}

// ProcessRequest is what a command asks of one process.
type ProcessRequest struct {
	ID        string
	ProcessID string
	Question  string
	Answer    string // empty until the process has done the work
}

const selectProcessRequests = `SELECT id, process_id, question, answer FROM process_requests `

func scanProcessRequest(r *sql.Rows) (p ProcessRequest, err error) {
	err = r.Scan(&p.ID, &p.ProcessID, &p.Question, &p.Answer)
	return p, err
}

// AddProcessRequest stores a request for its process to take.
func (s *Store) AddProcessRequest(ctx context.Context, r ProcessRequest, expires time.Time) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.exec(`INSERT INTO process_requests (id, process_id, question, taken, answer, expires_at)
			VALUES ($1, $2, $3, 0, '', $4)`, r.ID, r.ProcessID, r.Question, millis(expires))
	})
}

// ProcessRequest finds a request by its id.
func (s *Store) ProcessRequest(ctx context.Context, id string) (ProcessRequest, error) {
	return get(ctx, s, scanProcessRequest, selectProcessRequests+`WHERE id = $1`, id)
}

// WaitingProcessRequests returns the requests that a process has yet to take.
func (s *Store) WaitingProcessRequests(ctx context.Context, processID string) ([]ProcessRequest, error) {
	const query = selectProcessRequests + `WHERE process_id = $1 AND taken = 0 AND expires_at > $2`
	return list(ctx, s, scanProcessRequest, query, processID, nowMillis())
}

// TakeProcessRequest succeeds once for a request, and otherwise returns ErrNotFound. The process takes a request to
// work on it, and the command takes it to give up, so that the process cannot act on it later.
func (s *Store) TakeProcessRequest(ctx context.Context, id string) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.execOr(ErrNotFound, `UPDATE process_requests SET taken = 1 WHERE id = $1 AND taken = 0`, id)
	})
}

// AnswerProcessRequest stores the answer, unless the request is gone.
func (s *Store) AnswerProcessRequest(ctx context.Context, id, answer string) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.exec(`UPDATE process_requests SET answer = $1 WHERE id = $2`, answer, id)
	})
}

// DeleteProcessRequest deletes a request with its answer.
func (s *Store) DeleteProcessRequest(ctx context.Context, id string) error {
	return s.engine.write(ctx, func(c *conn) error { return c.exec(`DELETE FROM process_requests WHERE id = $1`, id) })
}
