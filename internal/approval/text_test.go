package approval

import "testing"

func TestNothingInArgumentsIsHiddenFromTheReader(t *testing.T) {
	for value, want := range map[string]string{
		`"\u002fetc"`:            `"/etc"`,
		"\"a\u202eb\u200bc\"":    `"a\u202eb\u200bc"`,
		"\"\u00a0\u3164\u2800\"": `"\u00a0\u3164\u2800"`,
		"\"x\ufe0f\U000e0041\"":  `"x\ufe0f\udb40\udc41"`,
		`"one\ntwo\u2028"`:       `"one\ntwo\u2028"`,
		`"Zoë"`:                  `"Zoë"`,
		`{"n":1e400}`:            "{\n  \"n\": 1e400\n}",
	} {
		if got, err := Readable([]byte(value)); err != nil || got != want {
			t.Errorf("%+q is shown as %+q (%v)", value, got, err)
		}
	}
}

func TestAToolsNameCannotPassForAnother(t *testing.T) {
	if got, want := ToolName("re\u0430d_file "), `re\u0430d_file\u0020`; got != want {
		t.Errorf("it is shown as %s, want %s", got, want)
	}
}
