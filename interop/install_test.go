//go:build linux

package interop

import (
	"debug/elf"
	"go/format"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"
)

const (
	modulePath = "github.com/talkburst/talkburst"
	demoPassed = "The call went as it should"
)

// runIn returns the output of a program that must succeed. A build may outlast the patience of start.
func runIn(t *testing.T, dir, name string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Dir = dir
	cmd.Env = append(cmd.Environ(), "GOPROXY=off", "GOTOOLCHAIN=local", "GOWORK=off")
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %v:\n%s", cmd.Args, err, out)
	}
	return string(out)
}

func checkout(t *testing.T) string {
	t.Helper()
	root, err := filepath.Abs("..")
	check(t, err)
	return root
}

func contents(t *testing.T, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	check(t, err)
	return string(text)
}

// install runs dpkg on an empty root, which it returns with the modes and owners of the configuration.
// Under fakeroot, the package's scripts can hand files to a group whoever runs the test.
func install(t *testing.T, deb string) (root, modes string) {
	t.Helper()
	root = t.TempDir()
	const script = `mkdir -p etc var/lib/dpkg && touch etc/passwd etc/group
dpkg --root="$PWD" --log=/dev/null --force-script-chrootless --force-depends --path-include='*' --install "$1"
stat -c '%n %a %u:%g' etc/talkburst etc/talkburst/talkburst.yaml`
	return root, runIn(t, root, "env", "FAKEROOTDONTTRYCHOWN=1", "fakeroot", "sh", "-ec", script, "sh", deb)
}

func TestTheReleaseInstallsAndRuns(t *testing.T) {
	needs(t, "dpkg", "dpkg-deb", "fakeroot", "useradd")
	dist := t.TempDir()
	// With -trimpath, nothing in the build cache would be of use.
	runIn(t, dist, "env", "GOFLAGS=-trimpath=false -buildvcs=false", checkout(t)+"/.ci/release", "-o", ".", "-v", "v1.2.3-rc.1", "linux/"+runtime.GOARCH)
	deb, archive := "talkburst_1.2.3~rc.1_"+runtime.GOARCH+".deb", "talkburst_1.2.3-rc.1_linux_"+runtime.GOARCH
	wantAll(t, runIn(t, dist, "sha256sum", "--check", "SHA256SUMS"), deb+": OK", archive+".tar.gz: OK")
	wantAll(t, runIn(t, dist, "tar", "-tf", archive+".tar.gz"), archive+"/talkburst\n", archive+"/LICENSE\n")

	root, modes := install(t, filepath.Join(dist, deb))
	binary := filepath.Join(root, "usr/bin/talkburst")
	wantAll(t, start(t, binary, "version").finish(), "talkburst v1.2.3-rc.1 ")
	wantAll(t, start(t, binary, "demo").finish(), demoPassed)

	t.Run("the binary is static", func(t *testing.T) {
		file, err := elf.Open(binary)
		check(t, err)
		defer func() { check(t, file.Close()) }()
		if file.Section(".interp") != nil {
			t.Error("it needs a dynamic loader")
		}
	})
	t.Run("the package is complete", func(t *testing.T) {
		for path, piece := range map[string]string{
			"lib/systemd/system/talkburst.service":               "ExecStart=/usr/bin/talkburst serve --config /etc/talkburst/talkburst.yaml",
			"usr/share/bash-completion/completions/talkburst":    "__start_talkburst",
			"usr/share/zsh/vendor-completions/_talkburst":        "#compdef talkburst",
			"usr/share/fish/vendor_completions.d/talkburst.fish": "complete -c talkburst",
			"usr/share/doc/talkburst/copyright":                  "Apache License",
			"usr/share/doc/talkburst/THIRD-PARTY-LICENSES":       "emiago/sipgo",
			"usr/share/doc/talkburst/docs/install.md":            "# Install",
			"var/lib/dpkg/info/talkburst.conffiles":              "/etc/talkburst/talkburst.yaml",
		} {
			wantAll(t, contents(t, root, path), piece)
		}
	})
	t.Run("only the service can read the configuration", func(t *testing.T) {
		account := regexp.MustCompile(`(?m)^talkburst:[^:]*:\d+:(\d+):`).FindStringSubmatch(contents(t, root, "etc/passwd"))
		if account == nil {
			t.Fatal("the service has no user")
		}
		wantAll(t, modes, "etc/talkburst 2750 0:"+account[1]+"\n", "talkburst.yaml 640 0:"+account[1]+"\n")
	})
	t.Run("the configuration lets nobody in", func(t *testing.T) {
		dir := t.TempDir()
		config := strings.ReplaceAll(contents(t, root, "etc/talkburst/talkburst.yaml"), "/var/lib/talkburst", dir)
		server := start(t, binary, "serve", "--config", write(t, dir, "talkburst.yaml", config))
		wantAll(t, server.await("msg=ready.*\n"), "[udp://127.0.0.1:5060 tcp://127.0.0.1:5060]", "users=1")
		start(t, binary, "ua", "--json", "--user", "sip:placeholder@example.org", "--password", "secret").await("cannot register: 40[13]")
	})
}

func TestABuildFromAGitURLRunsTheDemo(t *testing.T) {
	needs(t, "git")
	if _, err := os.Stat("../.git"); err != nil {
		t.Skip("this is no git checkout")
	}
	clone, bin := t.TempDir(), t.TempDir()
	runIn(t, clone, "git", "clone", "--depth=1", "file://"+checkout(t), ".")
	runIn(t, clone, "env", "GOBIN="+bin, "go", "install", "-buildvcs=true", "./cmd/talkburst")
	check(t, os.RemoveAll(clone))
	wantAll(t, start(t, bin+"/talkburst", "version").finish(), "talkburst v")
	wantAll(t, start(t, bin+"/talkburst", "demo").finish(), demoPassed)
}

// The program stands in the manual and nowhere else, so what is shown is what is tested.
func TestAnOutsideModuleEmbedsTheServerAndTheUA(t *testing.T) {
	needs(t)
	_, source, _ := strings.Cut(contents(t, "../docs/install.md"), "```go\n")
	source, _, _ = strings.Cut(source, "```")
	formatted, err := format.Source([]byte(source))
	check(t, err)
	if lines := strings.Count(string(formatted), "\n"); lines >= 40 {
		t.Errorf("the program has %d lines", lines)
	}
	dir := t.TempDir()
	write(t, dir, "main.go", source)
	// Our requirements stand in for "go mod tidy", which would need the network.
	write(t, dir, "go.mod", contents(t, "../go.mod"))
	write(t, dir, "go.sum", contents(t, "../go.sum"))
	runIn(t, dir, "go", "mod", "edit", "-module=example.org/outside", "-require="+modulePath+"@v0.0.0", "-replace="+modulePath+"="+checkout(t))
	runIn(t, dir, "go", "build", "-buildvcs=false", "-o", "outside", ".")
	wantAll(t, start(t, dir+"/outside").finish(), "floor_granted")
}
