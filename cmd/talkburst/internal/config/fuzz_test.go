package config

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"
)

// leavesFolder reports whether a value could name a file outside the folder of the configuration.
func leavesFolder(n *yaml.Node) bool {
	return filepath.IsAbs(strings.TrimSpace(n.Value)) || strings.Contains(n.Value, "..") || slices.ContainsFunc(n.Content, leavesFolder)
}

func FuzzParse(f *testing.F) {
	const secret = "5ec2e75ec2e75ec2e75ec2e75ec2e7ff"
	dir := f.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "s"), []byte(secret+"\n"), 0o600); err != nil {
		f.Fatal(err)
	}
	f.Add(Example)
	for _, rest := range []string{
		"  - {id: sip:c@example.org, password_file: s, key_file: s, impus: [tel:+1555]}\nlimits: {connections: 9}",
		"tokens: {key_set: s, issuer: i}\nmedia: {address: '::1', ports: 2-9, networks: [127.0.0.0/8]}",
		"floor: &f {grace: 1s, rules: [{type: chief, call: [emergency], outcome: revoke}]}\ngroups: [{id: sip:g@x, floor: {<<: *f}, members: [sip:bob@example.org]}]",
		"peers: [{id: sip:p@y, address: tcp://127.0.0.2:5060, password: p, groups: [sip:n@y]}]\ngroups: [{id: sip:t@x, constituents: [sip:n@y, sip:g@x]}, {id: sip:g@x, multicast: 239.1.2.3:4}]",
		"groups: [{id: fire, constituents: [sip:a@x, sip:b@x]}]",
		"groups: [{id: ipt@:xs, constituents: [sip:a@x, sip:b@x], members: [nobody]}]",
	} {
		f.Add([]byte(small + rest))
	}
	f.Add([]byte("sip: {listen: tls://127.0.0.1:5061, digest: [md5], tls: {certificate: s, key: s, ca: s}}"))
	name := filepath.Join(dir, "a.yaml")
	f.Fuzz(func(t *testing.T, file []byte) {
		text, _, textErr := Text(file)
		var root yaml.Node
		if _ = yaml.Unmarshal(text, &root); leavesFolder(&root) || bytes.Contains(text, []byte(secret)) {
			t.Skip()
		}
		loaded, err := Parse(name, file)
		if err != nil && (!strings.HasPrefix(err.Error(), name+": ") || strings.Contains(err.Error(), secret)) {
			t.Fatalf("the error lacks the file's name, or shows a secret: %v", err)
		}
		if invalid := loaded.Server.Validate(); err == nil && invalid != nil {
			t.Fatalf("it was accepted, and the server says: %v", invalid)
		}
		if textErr != nil {
			return
		}
		wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(text)
		if again, wideErr := Parse(name, wide); fmt.Sprint(wideErr) != fmt.Sprint(err) || !reflect.DeepEqual(again.Server.Users, loaded.Server.Users) {
			t.Fatalf("UTF-8 gave %v, and UTF-16 gave %v", err, wideErr)
		}
	})
}
