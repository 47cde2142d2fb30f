package main

import (
	"bufio"
	"cmp"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/config"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/ua"
	"github.com/talkburst/talkburst/sip"
)

type securityFlags struct {
	ca, name, certificate, key string
	srtp                       bool
}

func (o *securityFlags) define(cmd *cobra.Command) {
	f := cmd.Flags()
	f.StringVar(&o.ca, "tls-ca", "", "verify the server by the certificates in `FILE` (default the system's)")
	f.StringVar(&o.name, "tls-name", "", "the `NAME` in the server's certificate (default the host of --server)")
	f.StringVar(&o.certificate, "tls-certificate", "", "present the client certificate in `FILE`")
	f.StringVar(&o.key, "tls-key", "", "the `FILE` with its private key")
	f.BoolVar(&o.srtp, "srtp", false, "protect every call with SRTP and SRTCP")
}

// config returns nil for a server that is reached without TLS.
func (o *securityFlags) config(server string, network sip.Network) (cfg *tls.Config, err error) {
	if network != sip.TLS {
		if o.ca+o.name+o.certificate+o.key != "" {
			err = errors.New("the --tls flags need a server such as tls://192.0.2.1:5061")
		}
		return nil, err
	}
	cfg = &tls.Config{ServerName: o.name}
	if u, err := url.Parse(strings.TrimSpace(server)); err == nil {
		cfg.ServerName = cmp.Or(o.name, u.Hostname())
	}
	if cfg.RootCAs, err = config.ReadAuthorities(o.ca); err != nil {
		return nil, fmt.Errorf("--tls-ca: %w", err)
	}
	if cfg.Certificates, err = config.ReadCertificate(o.certificate, o.key); err != nil {
		return nil, fmt.Errorf("--tls-certificate and --tls-key: %w", err)
	}
	return cfg, nil
}

// secret returns what a flag's file holds, or else a variable of the environment.
func secret(flag, file, variable string) (string, error) {
	if file == "" {
		return os.Getenv(variable), nil
	}
	text, err := config.ReadSecret(file)
	if err != nil {
		return "", fmt.Errorf("%s: %w", flag, err)
	}
	return text, nil
}

func (o *uaFlags) readSecrets(cfg *ua.Config) error {
	password, passwordErr := secret("--password-file", o.passwordFile, "TALKBURST_PASSWORD")
	token, tokenErr := secret("--token-file", o.tokenFile, "TALKBURST_TOKEN")
	key, err := secret("--key-file", o.keyFile, "TALKBURST_KEY")
	if cfg.Password != "" && o.passwordFile != "" {
		return errors.New("give --password or --password-file, not both")
	}
	if cfg.Password, cfg.Token = cmp.Or(cfg.Password, password), token; key != "" {
		cfg.Key, err = session.ParseKey(key)
	}
	if err = cmp.Or(passwordErr, tokenErr, err); err != nil {
		return err
	}
	for _, setting := range o.groupKeys {
		group, file, _ := strings.Cut(setting, "=")
		if group == "" || file == "" {
			return errors.New("write --group-key GROUP=FILE")
		}
		k := ua.GroupKey{Group: console.InDomain(cfg.User)(group)}
		if key, err = config.ReadSecret(file); err == nil {
			k.Key, err = session.ParseKey(key)
		}
		if _, mistaken := session.ParseKey(file); err != nil && mistaken == nil {
			err = errors.New("name a file that holds the key, since others can see a command line")
		}
		if cfg.GroupKeys = append(cfg.GroupKeys, k); err != nil {
			return fmt.Errorf("--group-key %s: %w", group, err)
		}
	}
	return nil
}

func newKey() *cobra.Command {
	return &cobra.Command{
		Use: "key", Short: "Print a new key for a user, a peer or a group", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var k session.Key
			_, _ = rand.Read(k[:])
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "%x\n", k[:])
			return err
		},
	}
}

func newHash() *cobra.Command {
	var realm string
	cmd := &cobra.Command{
		Use: "hash USER", Short: "Print the hashes of the password on standard input", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			user, err := sip.ParseURI(console.InDomain("")(args[0]))
			if err != nil || user.User == "" || user.Host == "" {
				return fmt.Errorf("%q is not a URI such as sip:alice@example.org", args[0])
			}
			line, _ := bufio.NewReader(cmd.InOrStdin()).ReadString('\n') // it need not end in a line feed
			password := strings.TrimRight(strings.TrimPrefix(line, "\ufeff"), "\r\n")
			if password == "" {
				return errors.New("no password came on standard input")
			}
			realm = strings.ToLower(cmp.Or(realm, user.Host))
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "password_md5: %q\npassword_sha256: %q\n", sip.MD5.Hash(user.User, realm, password), sip.SHA256.Hash(user.User, realm, password))
			return err
		},
	}
	cmd.Flags().StringVar(&realm, "realm", "", "the `HOST` of sip.identity (default the user's domain)")
	return cmd
}
