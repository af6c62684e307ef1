package demo

import (
	"fmt"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/resource"
)

var alice, bob = &resource.Caller{Subject: "alice"}, &resource.Caller{Subject: "bob"}

func TestANoteBelongsToItsUser(t *testing.T) {
	book := &notebook{pages: map[string]*page{}}
	hers, err := book.add(alice, addInput{Text: "hers"})
	if err != nil {
		t.Fatal(err)
	}
	if his, _ := book.list(bob, struct{}{}); len(his.Notes) > 0 {
		t.Errorf("Bob sees %v", his)
	}
	if _, err := book.remove(bob, removeInput{ID: hers.ID}); err == nil {
		t.Error("Bob deleted Alice's note")
	}
	if removed, err := book.remove(alice, removeInput{ID: hers.ID}); err != nil || removed != hers {
		t.Errorf("Alice deleted %v, %v", removed, err)
	}
}

func TestTheNotebookIsBounded(t *testing.T) {
	for name, c := range map[string]struct {
		most int
		add  func(i int) (*resource.Caller, string)
	}{
		"notes": {maxNotes, func(int) (*resource.Caller, string) { return alice, "a" }},
		"users": {maxUsers, func(i int) (*resource.Caller, string) {
			return &resource.Caller{Subject: fmt.Sprint(i)}, "a"
		}},
		"bytes": {1, func(i int) (*resource.Caller, string) { return alice, strings.Repeat("a", maxNoteSize+i) }},
	} {
		book := &notebook{pages: map[string]*page{}}
		for i := range c.most + 1 {
			caller, text := c.add(i)
			if _, err := book.add(caller, addInput{Text: text}); (err == nil) != (i < c.most) {
				t.Errorf("%s: note %d: %v", name, i, err)
			}
		}
	}
}
