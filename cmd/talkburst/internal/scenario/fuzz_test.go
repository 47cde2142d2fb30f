package scenario

import (
	"io/fs"
	"strings"
	"testing"

	"github.com/talkburst/talkburst/sip"
)

func FuzzAccounts(f *testing.F) {
	example, err := fs.ReadFile(Files(), "accounts.yaml")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(example)
	f.Add([]byte("codecs: [pcmu]\npriorities: {high: 2}\nusers:\n- &a {id: sip:a@x, password: p, listen: '::1'}\n" +
		"- {<<: *a, name: b, impu: tel:+1, aka_key: 465b5ce8b199b49faa5f0a2ee238a6bc, aka_op: cdc202d5123e20f62b6d676ac72cb318}\ngroups: [{id: sip:g@x, members: [a, b]}]"))
	f.Fuzz(func(t *testing.T, file []byte) {
		a, err := ParseAccounts(t.Context(), "a.yaml", file, "127.0.0.1:5060") // with an address, the file's server is not looked up
		if err != nil {
			if !strings.HasPrefix(err.Error(), "a.yaml: ") {
				t.Fatalf("no place in %v", err)
			}
			return
		}
		for name, id := range a.each {
			if a.resolve(name) != id || sip.Identity(id) == "" || strings.TrimSpace(name) != name {
				t.Fatalf("%q stands for %q, and should for %q", name, a.resolve(name), id)
			}
		}
		if len(a.users) == 0 || len(a.users) != len(a.Users) {
			t.Fatalf("%d users came of %d", len(a.users), len(a.Users))
		}
	})
}
