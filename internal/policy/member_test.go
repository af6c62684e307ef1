package policy

import "testing"

func TestEachThingOfAMemberHasOneMergedName(t *testing.T) {
	m := &Member{Prefix: "fs", Renamed: map[string]string{"list_directory": "fs_ls"}}
	for _, tt := range []struct {
		kind        Kind
		own, merged string
	}{
		{Tools, "read", "fs_read"},
		{Tools, "fs_read", "fs_fs_read"},
		{Tools, "list_directory", "fs_ls"},
		{Prompts, "list_directory", "fs_list_directory"},
		{Prompts, "ls", "fs_ls"},
		{ResourceURIs, "file:///a", "usher://fs/file:///a"},
		{ResourceURIs, "file:///{path}", "usher://fs/file:///{path}"},
		{ResourceURIs, "usher://fs/a", "usher://fs/usher://fs/a"},
		{ResourceURIs, "ui://app/page", "ui://fs/ui://app/page"},
	} {
		if got, ok := m.MergedName(tt.kind, tt.own); !ok || got != tt.merged {
			t.Errorf("%s is merged as %q, %v", tt.own, got, ok)
		}
		if got, ok := m.OwnName(tt.kind, tt.merged); !ok || got != tt.own {
			t.Errorf("%s leads to %q, %v", tt.merged, got, ok)
		}
	}
	for _, own := range []string{"ls", "List_Directory", "list_directory ", " read"} {
		if name, ok := m.MergedName(Tools, own); ok {
			t.Errorf("the tool %q is merged as %q", own, name)
		}
	}

	for _, tt := range []struct {
		kind Kind
		name string
	}{
		{Tools, "read"},
		{Tools, "fs_"},
		{Tools, "FS_read"},
		{Tools, "fsx_read"},
		{Tools, "fs_list_directory"},
		{Tools, "fs_List_Directory"},
		{Tools, "fs_list_directory "},
		{Tools, "fs_ read"},
		{Prompts, "fs_\u00a0greet"},
		{Prompts, "fs_"},
		{ResourceURIs, "file:///a"},
		{ResourceURIs, "usher://fs/"},
		{ResourceURIs, "usher://fsx/file:///a"},
		{ResourceURIs, "ui://fs/file:///a"},
		{ResourceURIs, "usher://fs/ui://app/page"},
	} {
		if own, ok := m.OwnName(tt.kind, tt.name); ok {
			t.Errorf("%s leads to %s", tt.name, own)
		}
	}
}
