package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session/ua"
)

type uaFlags struct {
	security                                          securityFlags
	passwordFile, keyFile                             string
	groupKeys                                         []string
	cfg                                               ua.Config // what needs no conversion
	server, transport, listen, answer                 string
	akaKey, akaOP, akaOPc, tokenFile                  string
	play, record, pcap, commands                      string
	offNetwork, group                                 string
	codecs, affiliate, timers                         []string
	json, noRegister, preEstablish, noScreen, verbose bool
}

func (o *uaFlags) define(cmd *cobra.Command) {
	f, c := cmd.Flags(), &o.cfg
	f.SortFlags = false
	f.StringVar(&c.User, "user", "", "the MCPTT ID, a `URI` such as sip:alice@example.org")
	f.StringVar(&c.Password, "password", "", "the digest password (or set TALKBURST_PASSWORD)")
	f.StringVar(&o.passwordFile, "password-file", "", "read the password from `FILE`")
	f.StringVar(&o.server, "server", "127.0.0.1:5060", "the `ADDRESS` of the server or the P-CSCF")
	f.StringVar(&o.transport, "transport", "udp", "udp, tcp or tls")
	o.security.define(cmd)
	f.StringVar(&o.keyFile, "key-file", "", "protect all media with the key in `FILE`, which the server has too (or set TALKBURST_KEY)")
	f.StringArrayVar(&o.groupKeys, "group-key", nil, "protect a group's voice end to end: `GROUP=FILE`")
	f.StringVar(&o.listen, "listen", "", "the local SIP `IP[:PORT]`, or off-network the address of the interface")
	f.StringVar(&c.PSI, "psi", "", "the server's `URI` (default sip:mcptt@ and the user's domain)")
	f.BoolVar(&o.noRegister, "no-register", false, "do not register")
	f.BoolVar(&c.Strict, "strict", false, "follow the published standard alone")
	f.BoolVar(&o.json, "json", false, "print events as JSON lines")
	f.BoolVar(&o.noScreen, "no-screen", false, "take typed commands on a terminal too")
	f.StringVar(&o.commands, "commands", "", "read the commands from `FILE` rather than standard input")
	f.StringVar(&o.play, "play", "", "send a WAV or AMR-WB `FILE` while holding the floor; - is a stream on standard input")
	f.StringVar(&o.record, "record", "", "record what is heard to `FILE`: AMR-WB if it ends in .awb or .amr, otherwise WAV")
	f.StringVar(&o.pcap, "pcap", "", "write all traffic to `FILE`")
	f.StringSliceVar(&o.codecs, "codec", nil, "the codecs to use, best first: PCMU, PCMA, AMR-WB")
	f.StringVar(&o.answer, "answer", "", "publish an answer `MODE`: auto or manual")
	f.StringSliceVar(&o.affiliate, "affiliate", nil, "affiliate to these groups alone")
	f.StringVar(&c.IMPU, "impu", "", "the public identity in the IMS core (default the user)")
	f.StringVar(&c.IMPI, "impi", "", "the private identity, which is the digest user name")
	f.StringVar(&o.akaKey, "aka-key", "", "the AKA key K in `HEX` (or set TALKBURST_AKA_KEY)")
	f.StringVar(&o.akaOP, "aka-op", "", "the operator's OP in `HEX`")
	f.StringVar(&o.akaOPc, "aka-opc", "", "the OPc in `HEX`, in place of OP")
	f.StringVar(&o.tokenFile, "token-file", "", "read the access token from `FILE` (or set TALKBURST_TOKEN)")
	f.StringVar(&c.ClientID, "client-id", "", "the MCPTT client ID (default a random urn:uuid)")
	f.DurationVar(&c.RegisterExpires, "register-expires", 0, "the registration lifetime to ask for (default 10m)")
	f.DurationVar(&c.SessionExpires, "session-expires", 0, "the session interval to ask for (default 30m)")
	f.StringVar(&o.offNetwork, "off-network", "", "talk with no server, over this `MULTICAST:PORT` (the standard's port is 8809)")
	f.StringVar(&o.group, "group", "", "the `URI` of the off-network group")
	f.StringSliceVar(&o.timers, "timer", nil, "set off-network timers and counters, as in T203=5s,C201=4")
	f.BoolVar(&o.preEstablish, "pre-established", false, "set up a session on which calls start faster")
	f.StringVar(&c.PreEstablishedPSI, "pre-established-psi", "", "the server's `URI` for that (default the PSI with -pre after its user part)")
	f.IntVar(&c.MaxCalls, "max-calls", 1, "be in up to `N` calls at once, on one floor port")
	f.BoolVar(&c.Multicast, "multicast", false, "receive calls by multicast where the server offers that")
	f.StringVar(&c.ResourcePriority.Emergency, "emergency-priority", "", "the Resource-Priority `VALUE` of an emergency (default mcpttp.15)")
	f.StringVar(&c.ResourcePriority.ImminentPeril, "peril-priority", "", "that of imminent peril (default mcpttp.14)")
	f.StringVar(&c.ResourcePriority.Normal, "normal-priority", "", "that of a cancellation (default mcpttp.0)")
	f.BoolVar(&c.NoQueueing, "no-queueing", false, "do not offer queueing")
	f.BoolVar(&c.ExplicitGrant, "explicit-grant", false, "do not offer mc_granted, so that the first grant is a Floor Granted")
	f.BoolVar(&c.ConfirmQueuedGrant, "confirm-grant", false, "after queueing, talk only on another press (T132)")
	f.DurationVar(&c.Timers.Request, "request-repeat", 0, "T101, between Floor Requests (default 500ms)")
	f.DurationVar(&c.Timers.Release, "release-repeat", 0, "T100, between Floor Releases (default 500ms)")
	f.IntVar(&c.Timers.Attempts, "attempts", 0, "how often each is sent in all (default 3)")
	f.BoolVarP(&o.verbose, "verbose", "v", false, "log more")
}

func (o *uaFlags) config(ctx context.Context) (ua.Config, error) {
	cfg := o.cfg
	switch {
	case cfg.User == "":
		return cfg, errors.New("--user is needed, such as --user sip:alice@example.org")
	case cfg.MaxCalls < 1:
		return cfg, errors.New("--max-calls must be at least 1")
	case o.answer != "" && o.answer != "auto" && o.answer != "manual":
		return cfg, fmt.Errorf("--answer %q is neither auto nor manual", o.answer)
	case !slices.Contains([]string{"udp", "tcp", "tls"}, strings.ToLower(o.transport)):
		return cfg, fmt.Errorf("--transport %q is not udp, tcp or tls", o.transport)
	}
	if strings.Contains(cfg.User, "@") {
		cfg.User = console.InDomain("")(cfg.User)
	}
	err := o.aim(ctx, &cfg)
	if err != nil {
		return cfg, err
	}
	if err = o.readSecrets(&cfg); err != nil {
		return cfg, err
	}
	cfg.ManualAnswer = o.answer == "manual"
	if cfg.AKA, err = console.ParseAKA(cmp.Or(o.akaKey, os.Getenv("TALKBURST_AKA_KEY")), o.akaOP, o.akaOPc); err != nil {
		return cfg, err
	}
	if cfg.Listen, err = console.ParseListen(o.listen); err != nil {
		return cfg, fmt.Errorf("--listen: %w", err)
	}
	for _, name := range o.codecs {
		codec, known := sdp.ParseCodec(name)
		if !known {
			return cfg, fmt.Errorf("--codec %q is not PCMU, PCMA or AMR-WB", name)
		}
		cfg.Codecs = append(cfg.Codecs, codec)
	}
	return cfg, nil
}

// aim sets the server, or the group that takes its place.
func (o *uaFlags) aim(ctx context.Context, cfg *ua.Config) error {
	switch {
	case o.offNetwork == "" && (o.group != "" || o.timers != nil):
		return errors.New("--group and --timer are for --off-network")
	case o.offNetwork == "":
		if !strings.Contains(o.server, "://") {
			o.server = o.transport + "://" + o.server
		}
		server, err := console.ParseServer(ctx, o.server)
		if cfg.Server, cfg.Network, cfg.Protect = server.Addr, server.Network, o.security.srtp; err == nil {
			cfg.TLS, err = o.security.config(o.server, server.Network)
		}
		return err
	case o.security != securityFlags{}:
		return errors.New("an off-network call has neither TLS nor SRTP")
	case o.group == "":
		return errors.New("--off-network needs --group, such as --group sip:fire@example.org")
	case o.preEstablish || o.affiliate != nil || o.answer != "":
		return errors.New("--pre-established, --affiliate and --answer need a server, and do not go with --off-network")
	}
	address, err := console.ParseMulticast(o.offNetwork)
	if err != nil {
		return fmt.Errorf("--off-network: %w", err)
	}
	cfg.OffNetwork = &ua.OffNetwork{Address: address, Group: console.InDomain(cfg.User)(o.group)}
	for _, setting := range o.timers {
		if err := console.SetTimer(&cfg.OffNetwork.Timers, setting); err != nil {
			return fmt.Errorf("--timer %w", err)
		}
	}
	return nil
}
