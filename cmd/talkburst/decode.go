package main

import (
	"bufio"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/audit"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/capture"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
)

func newDecode() *cobra.Command {
	var summary, check bool
	cmd := &cobra.Command{
		Use: "decode HEX|FILE", Short: "Explain a floor packet, or draw and check the calls in a capture", Args: cobra.MinimumNArgs(1),
		Long: "Explain one floor packet given as hex, or read a pcap or pcapng capture (- is standard input):\n" +
			"draw its ladder, point out violations of floor control, and report access times.",
		Example: "  talkburst decode 83cc0003 00000001 4d435054 02020001\n  talkburst decode call.pcapng",
	}
	cmd.Flags().BoolVar(&summary, "summary", false, "leave the ladder out")
	cmd.Flags().BoolVar(&check, "check", false, "exit with status 1 if the capture has a violation or is cut off")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		name := strings.Join(args, " ")
		if name == "-" {
			return decodeCapture(cmd, "standard input", cmd.InOrStdin(), summary, check)
		}
		file, err := os.Open(name)
		if err != nil {
			return decodeHex(cmd.OutOrStdout(), name, err)
		}
		return errors.Join(decodeCapture(cmd, name, file, summary, check), file.Close())
	}
	return cmd
}

func decodeHex(w io.Writer, text string, asFile error) error {
	digits := strings.Join(strings.Fields(strings.NewReplacer("0x", "", "0X", "", `\x`, "", ":", "", ",", "", "-", "").Replace(text)), "")
	data, err := hex.DecodeString(digits)
	switch {
	case errors.Is(err, hex.ErrLength):
		return fmt.Errorf("the packet has %d hex digits, which is an odd number", len(digits))
	case err != nil || len(data) == 0:
		return fmt.Errorf("it is neither hex nor a file that can be read: %w", asFile)
	}
	explanation, err := trace.Explain(data)
	_, printErr := io.WriteString(w, explanation)
	return errors.Join(err, printErr)
}

func decodeCapture(cmd *cobra.Command, name string, file io.Reader, summary, check bool) error {
	out := bufio.NewWriter(cmd.OutOrStdout())
	a := audit.New(out, summary)
	totals, err := capture.Read(file, func(d capture.Datagram) error {
		if err := cmd.Context().Err(); err != nil {
			return err
		}
		return a.Take(d)
	})
	if err != nil && !errors.Is(err, capture.ErrCutOff) {
		return fmt.Errorf("%s: %w", name, err)
	}
	printErr := a.Finish(totals)
	if err != nil {
		_, _ = fmt.Fprintf(out, "\nWarning: %v. The above is all that could be read.\n", err) // Flush reports a failure
	}
	if printErr = errors.Join(printErr, out.Flush()); printErr != nil || !check {
		return printErr
	}
	if a.Violations() > 0 {
		err = errors.Join(err, fmt.Errorf("violations in %s: %d", name, a.Violations()))
	}
	return err
}
