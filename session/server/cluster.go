package server

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/talkburst/talkburst/session/internal/cluster"
	"github.com/talkburst/talkburst/session/internal/store"
	"github.com/talkburst/talkburst/sip"
)

// Cluster makes a server one of several nodes, which need the same Identity, Users, Groups and Peers.
type Cluster struct {
	// Node is this one's name, and Name that of the cluster. The default Name is "default".
	Node, Name string
	// Etcd holds URLs such as "https://192.0.2.1:2379".
	Etcd               []string
	TLS                *tls.Config
	Username, Password string
	// Listen is where the other nodes connect by TCP. The default is a free port at the first SIP address.
	Listen netip.AddrPort
	// Lease is how long a node may be silent before it loses its calls, in whole seconds. The default is 3 s.
	Lease time.Duration
}

var plainName = regexp.MustCompile(`^[\w.-]{1,63}$`)

func (c *checker) checkCluster(cfg *Cluster) {
	if cfg == nil {
		return
	}
	for path, name := range map[string]string{"cluster.node": cfg.Node, "cluster.name": cmp.Or(cfg.Name, "default")} {
		if !plainName.MatchString(name) {
			c.fail(path, fmt.Errorf("%q is not a name of letters, digits, dots and hyphens", name))
		}
	}
	if len(cfg.Etcd) == 0 {
		c.fail("cluster.etcd", errors.New("at least one address is needed, such as http://127.0.0.1:2379"))
	}
	scheme := ""
	for i, text := range cfg.Etcd {
		u, err := url.Parse(text)
		switch path := "cluster.etcd." + strconv.Itoa(i); {
		case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Port() == "" || u.User != nil || len(u.Path) > 1:
			c.fail(path, errors.New("it is not a URL such as http://127.0.0.1:2379")) // it may hold a password
		case u.Scheme == "http" && cfg.TLS != nil:
			c.fail(path, errors.New("with certificates, it must begin with https"))
		case u.Scheme != cmp.Or(scheme, u.Scheme):
			c.fail(path, errors.New("either all are http or all are https"))
		default:
			scheme = u.Scheme
		}
	}
	if (cfg.Username == "") != (cfg.Password == "") {
		c.fail("cluster", errors.New("username and password go together"))
	}
	if cfg.Lease != 0 && (cfg.Lease < 2*time.Second || cfg.Lease%time.Second != 0) {
		c.fail("cluster.lease", fmt.Errorf("%v is not a whole number of seconds from 2s up", cfg.Lease))
	}
	if ip := cfg.Listen.Addr(); ip.IsUnspecified() || ip.IsMulticast() {
		c.fail("cluster.listen", fmt.Errorf("the other nodes cannot connect to %v: give one address", ip))
	}
}

// same leaves TLS out, whose files may be renewed for the next start.
func (c *Cluster) same(o *Cluster) bool {
	if c == nil || o == nil {
		return c == o
	}
	return c.Node == o.Node && c.Name == o.Name && slices.Equal(c.Etcd, o.Etcd) && c.Username == o.Username && c.Password == o.Password &&
		c.Listen == o.Listen && c.Lease == o.Lease
}

func openNode(cfg Config, log *slog.Logger) (*cluster.Node, error) {
	c := cfg.Cluster
	listen := c.Listen
	if !listen.IsValid() {
		ip := cfg.Listen[0].Addr.Addr()
		if ip.IsUnspecified() {
			u, _ := url.Parse(c.Etcd[0]) // it has been checked
			etcd, err := netip.ParseAddrPort(u.Host)
			if err == nil {
				ip, err = sip.LocalIP(etcd)
			}
			if err != nil {
				return nil, errors.New("cluster.listen is needed, since sip.listen names no address for the other nodes")
			}
		}
		listen = netip.AddrPortFrom(ip, 0)
	}
	return cluster.Open(cluster.Config{
		Cluster: cmp.Or(c.Name, "default"), Node: c.Node, Endpoints: c.Etcd, TLS: c.TLS, Username: c.Username, Password: c.Password,
		Listen: listen, Lease: cmp.Or(c.Lease, 3*time.Second), Logger: log,
	})
}

// Import copies the records of a single node's state file into the cluster of cfg, which may be
// running. It leaves the file as it is, and skips the identities that the cluster has already.
func Import(cfg Config, stateFile string) (copied, skipped int, err error) {
	if cfg.Cluster == nil {
		return 0, 0, errors.New("the configuration has no cluster section")
	}
	if err := cfg.Validate(); err != nil {
		return 0, 0, err
	}
	records, err := store.Read(stateFile)
	if err != nil {
		return 0, 0, err
	}
	node, err := openNode(cfg, slog.New(slog.DiscardHandler))
	if err != nil {
		return 0, 0, err
	}
	defer node.Close()
	for _, failure := range node.Save(records) {
		switch {
		case failure == nil:
			copied++
		case errors.Is(failure, cluster.ErrStale):
			skipped++
		default:
			err = failure
		}
	}
	return copied, skipped, err
}
