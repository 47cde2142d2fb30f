package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func TestVersion(t *testing.T) {
	for _, line := range []string{"version", "--version"} {
		want(t, 0, line, `^talkburst (devel|v\d\S+) go1\S+ \w+/\w+\n$`)
	}
}

func TestCompletions(t *testing.T) {
	for _, c := range []struct {
		typed, words string
		directive    cobra.ShellCompDirective
	}{
		{"serve --config", "yaml\nyml\n", cobra.ShellCompDirectiveFilterFileExt},
		{"config check", "yaml\nyml\n", cobra.ShellCompDirectiveFilterFileExt},
		{"ua --tls-ca", "", cobra.ShellCompDirectiveDefault},
		{"decode", "", cobra.ShellCompDirectiveDefault},
		{"test", "", cobra.ShellCompDirectiveDefault},
		{"test --export", "", cobra.ShellCompDirectiveFilterDirs},
		{"ua --transport", "udp\ntcp\ntls\n", cobra.ShellCompDirectiveNoFileComp},
		{"ua --user", "", cobra.ShellCompDirectiveNoFileComp},
		{"demo", "", cobra.ShellCompDirectiveNoFileComp},
	} {
		got, _ := execute(t, append(strings.Fields(cobra.ShellCompRequestCmd+" "+c.typed), "")...)
		if want := fmt.Sprintf("%s:%d\n", c.words, c.directive); got != want {
			t.Errorf("%s: want %q, got %q", c.typed, want, got)
		}
	}
}
