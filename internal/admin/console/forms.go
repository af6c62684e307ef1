package console

import (
	"slices"

	"github.com/usher-mcp/usher/internal/web"
)

// form returns a form that posts to the page's action verb. submit is the text of its button.
func (v *visit) form(verb, submit string, fields ...web.Field) *web.Form {
	return &web.Form{Action: v.actionURL(verb), CSRF: v.csrf, Fields: fields, Submit: submit}
}

// button returns a form without fields that posts to the page's action verb.
func (v *visit) button(verb, text string) web.Button {
	return web.Button{Text: text, Action: v.actionURL(verb), CSRF: v.csrf}
}

// actionRow returns a button beside a sentence that says its effect.
func (v *visit) actionRow(verb, text, effect string) web.Action {
	return web.Action{Effect: effect, Button: v.button(verb, text)}
}

// irreversibleRow is actionRow with a box to tick first. The action must call checkConfirmed.
func (v *visit) irreversibleRow(verb, text, effect string) web.Action {
	row := v.actionRow(verb, text, effect)
	row.Danger = true
	row.Confirm = "I am sure"
	return row
}

// checkConfirmed refuses the form of an irreversibleRow whose box was not ticked.
func (v *visit) checkConfirmed() error {
	if !v.isTicked("confirm") {
		return refuse("This cannot be undone. Tick the box beside the button to go ahead.")
	}
	return nil
}

// hiddenFields returns the fields by which a form that is sent by GET keeps these parameters of the page's query.
func (v *visit) hiddenFields(names ...string) []web.Field {
	var fields []web.Field
	for _, name := range names {
		value := v.query.Get(name)
		if value != "" {
			fields = append(fields, web.Field{Name: name, Type: "hidden", Value: value})
		}
	}
	return fields
}

// checkbox returns a field that is one box, under a legend. Read it with visit.isTicked.
func checkbox(name, legend, label, note string, ticked bool) web.Field {
	box := web.Option{Value: "yes", Label: label, Note: note, Chosen: ticked}
	return web.Field{Name: name, Label: legend, Type: "checkboxes", Options: []web.Option{box}}
}

func passwordField(name, label, autocomplete string) web.Field {
	return web.Field{Name: name, Label: label, Type: "password", Autocomplete: autocomplete, Required: true}
}

func newPasswordField(label string) web.Field {
	field := passwordField("new_password", label, "new-password")
	field.Hint = "At least 8 characters."
	return field
}

// refillPostedForm finds the form that was just posted, and puts back what the user entered, except for passwords.
func (v *visit) refillPostedForm(sections []web.Section) {
	postedTo := urlOf(v.r.URL.Path, v.query)
	for _, section := range sections {
		if section.Form == nil || section.Form.Action != postedTo {
			continue
		}
		for i := range section.Form.Fields {
			v.refillField(&section.Form.Fields[i])
		}
	}
}

func (v *visit) refillField(field *web.Field) {
	if field.Type != "password" {
		field.Value = v.r.PostForm.Get(field.Name)
	}
	for i := range field.Options {
		option := &field.Options[i]
		option.Chosen = slices.Contains(v.r.PostForm[field.Name], option.Value)
	}
}
