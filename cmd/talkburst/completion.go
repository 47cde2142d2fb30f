package main

import (
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

var (
	anyFile     = cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault)
	anyFolder   = cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs)
	yamlFile    = cobra.FixedCompletions([]string{"yaml", "yml"}, cobra.ShellCompDirectiveFilterFileExt)
	noCandidate = oneOf()
)

func oneOf(words ...string) cobra.CompletionFunc {
	return cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)
}

// addCompletions tells the shell what each flag and argument takes. It goes by the placeholders
// in the help, so a new flag that takes a FILE or a DIR needs no entry here.
func addCompletions(cmd *cobra.Command) {
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		_ = cmd.RegisterFlagCompletionFunc(f.Name, flagCompletion(f)) // it fails only if the flag has its own
	})
	if cmd.ValidArgsFunction == nil {
		cmd.ValidArgsFunction = argumentCompletion(cmd)
	}
	for _, sub := range cmd.Commands() {
		addCompletions(sub)
	}
}

func flagCompletion(f *pflag.Flag) cobra.CompletionFunc {
	switch f.Name {
	case "config", "accounts":
		return yamlFile
	case "codec":
		return oneOf("AMR-WB", "PCMU", "PCMA")
	case "transport":
		return oneOf("udp", "tcp", "tls")
	case "answer":
		return oneOf("auto", "manual")
	}
	switch placeholder, _ := pflag.UnquoteUsage(f); placeholder {
	case "FILE":
		return anyFile
	case "DIR":
		return anyFolder
	}
	return noCandidate
}

func argumentCompletion(cmd *cobra.Command) cobra.CompletionFunc {
	switch {
	case cmd.Use == "check FILE":
		return yamlFile
	case strings.Contains(cmd.Use, "FILE"):
		return anyFile
	}
	return noCandidate
}
