package console

import (
	"errors"
	"net/http"

	"github.com/usher-mcp/usher/internal/admin/operator"
)

// refusal is an error in what the user entered. Its text is shown to them, and so is written in whole sentences.
type refusal struct {
	text   string
	status int
}

func (r *refusal) Error() string { return r.text }

// refuse returns a refusal with the status 400.
func refuse(text string) error { return &refusal{text: text, status: http.StatusBadRequest} }

// refusalOf returns err as a refusal if it is one, or an operator.InputError. For any other err it returns nil.
func refusalOf(err error) *refusal {
	if input, ok := errors.AsType[operator.InputError](err); ok {
		return &refusal{text: sentence(input.Reason()), status: http.StatusBadRequest}
	}
	refused, _ := errors.AsType[*refusal](err)
	return refused
}
