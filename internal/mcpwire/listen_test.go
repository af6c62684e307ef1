package mcpwire

import (
	"reflect"
	"testing"
)

func TestListenFilter(t *testing.T) {
	for notifications, want := range map[string]ListenFilter{
		`null`: {},
		`{"toolsListChanged":true,"promptsListChanged":false,"resourcesListChanged":"true"}`: {
			Lists: []*List{ToolList},
		},
		`{"resourceSubscriptions":["a://\"",1,null],"taskIds":"t"}`: {
			Resources: []string{`a://"`},
		},
		`{"resourcesListChanged":true,"taskIds":["t"]}`: {
			Lists: []*List{ResourceList}, Tasks: []string{"t"},
		},
	} {
		got := ListenFilterOf([]byte(`{"params":{"notifications":` + notifications + `}}`))
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%s is read as %+v", notifications, got)
		}
		for _, written := range []Message{want.Request([]byte("1")), want.Acknowledgement([]byte("1"))} {
			if again := ListenFilterOf(written.Bytes()); !reflect.DeepEqual(again, want) {
				t.Errorf("%s is read as %+v", written.Bytes(), again)
			}
		}
	}
}

func TestChangedList(t *testing.T) {
	for i, change := range (Subscription{Lists: ChangingLists}).Changes() {
		if ChangedList(change.Method) != ChangingLists[i] {
			t.Errorf("%s is not known", change.Method)
		}
	}
	if ChangedList(MethodRootsChanged) != nil {
		t.Error("roots pass for a server's list")
	}
}

func TestListParams(t *testing.T) {
	for want, got := range map[string][]byte{
		`{}`:                        ListParams(nil, nil),
		`{"cursor":"c"}`:            ListParams(nil, []byte(`"c"`)),
		`{"_meta":{},"cursor":"c"}`: ListParams([]byte("{}"), []byte(`"c"`)),
	} {
		if string(got) != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
