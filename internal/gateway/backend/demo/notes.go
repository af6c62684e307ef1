package demo

import (
	"fmt"
	"slices"
	"sync"

	"github.com/usher-mcp/usher/internal/resource"
)

const (
	maxUsers    = 500
	maxNotes    = 100
	maxNoteSize = 1000
)

// notebook holds each user's notes, in memory.
type notebook struct {
	mu    sync.Mutex
	pages map[string]*page // by subject
}

type page struct {
	notes  []note
	lastID int
}

type note struct {
	ID   int    `json:"id"`
	Text string `json:"text"`
}

type noteList struct {
	Notes []note `json:"notes"`
}

type addInput struct {
	Text string `json:"text" jsonschema:"what the note says"`
}

type removeInput struct {
	ID int `json:"id" jsonschema:"the note's id, from list_notes"`
}

func (b *notebook) list(c *resource.Caller, _ struct{}) (noteList, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	notes := []note{}
	if p := b.pages[c.Subject]; p != nil {
		notes = append(notes, p.notes...)
	}
	return noteList{notes}, nil
}

func (b *notebook) add(c *resource.Caller, in addInput) (note, error) {
	if in.Text == "" || len(in.Text) > maxNoteSize {
		return note{}, fmt.Errorf("a note takes 1 to %d bytes of text", maxNoteSize)
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	p := b.pages[c.Subject]
	if p == nil {
		if len(b.pages) == maxUsers {
			return note{}, fmt.Errorf("the demo keeps notes for %d users; restart it to clear them", maxUsers)
		}
		p = &page{}
		b.pages[c.Subject] = p
	}
	if len(p.notes) == maxNotes {
		return note{}, fmt.Errorf("you have %d notes; delete one first", maxNotes)
	}
	p.lastID++
	added := note{p.lastID, in.Text}
	p.notes = append(p.notes, added)
	return added, nil
}

func (b *notebook) remove(c *resource.Caller, in removeInput) (note, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if p := b.pages[c.Subject]; p != nil {
		if i := slices.IndexFunc(p.notes, func(n note) bool { return n.ID == in.ID }); i >= 0 {
			removed := p.notes[i]
			p.notes = slices.Delete(p.notes, i, i+1)
			return removed, nil
		}
	}
	return note{}, fmt.Errorf("you have no note %d; list_notes shows the ids", in.ID)
}
