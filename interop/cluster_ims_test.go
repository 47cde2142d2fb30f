//go:build linux

package interop

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/talkburst/talkburst/interop/internal/hss"
	"github.com/talkburst/talkburst/interop/internal/lab"
)

// The balancer has the address that the filter criteria name, and is trusted as a part of the core.
func TestACallThroughTheCoreOutlivesItsOwner(t *testing.T) {
	needs(t, "etcd")
	l := startLab(t)
	run := func(command []string) program { return start(t, command[0], command[1:]...) }
	const url = "http://127.0.0.1:2379"
	run(etcdCommand(t, url)).await(etcdReady)
	config, err := os.ReadFile(l.Path("server.yaml"))
	check(t, err)
	ips := []string{"127.0.0.21", "127.0.0.22", "127.0.0.23"}
	balancer := run(balancerCommand(t, "127.0.0.20", ips...))
	var nodes []*node
	for i, ip := range ips {
		n := &node{name: string(rune('a' + i))}
		n.program = serveFile(t, write(t, t.TempDir(), "server.yaml", strings.NewReplacer("127.0.0.20", ip, "trusted: [", "trusted: [127.0.0.20/32, ",
			"state: talkburst.db", fmt.Sprintf("cluster: {node: %s, etcd: [%q]}", n.name, url)).Replace(string(config))))
		nodes = append(nodes, n)
	}
	for _, ip := range ips {
		awaitInService(t, balancer, ip)
	}
	subscriber := func(name, ip string) program {
		return startUA(t, "--user", "sip:"+name+"@ims.test", "--password", hss.Password, "--server", lab.PCSCF, "--listen", ip)
	}
	frank, grace := subscriber("frank", "127.0.0.41"), subscriber("grace", "127.0.0.42")
	awaitLogged(t, "third-party registration", 2, nodes...)

	frank.do("call group team", "floor_granted")
	grace.await(`floor_taken.*sip:frank@ims.test`)
	awaitSavedLegs(t, url, 2)
	for _, n := range nodes {
		if logged("call started", n) > 0 {
			n.Stop(syscall.SIGKILL)
		}
	}
	awaitLogged(t, "call taken over", 1, nodes...)
	frank.await("floor_revoked")
	grace.await("floor_idle")
	grace.do("press", "floor_granted")
	frank.await(`floor_taken.*sip:grace@ims.test`)
	if strings.Contains(frank.Output()+grace.Output(), "call_released") {
		t.Error("the call was released")
	}
	grace.do("hangup", "call_released")
	frank.await("call_released") // so BYE passes the core both ways in the restored dialogs
}
