//go:build linux

package main

import (
	"fmt"
	"net"
	"net/netip"
	"strings"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"
	"golang.org/x/net/ipv4"
)

// playPeer runs one of the baselines, each the plainest Go that does the job, until it is killed.
func playPeer(role string, args []string) {
	conn := func(address string) *net.UDPConn {
		return must(net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(address))))
	}
	switch role {
	case "echo":
		go echo(conn(args[0]))
	case "batch": // each argument is an address to listen on, and those to send to
		for _, arg := range args {
			addresses := strings.Split(arg, ",")
			go writeBatches(conn(addresses[0]), addresses[1:])
		}
	case "uas":
		go answerCalls(conn(args[0]))
	}
	fmt.Println("ready")
	select {}
}

func echo(conn *net.UDPConn) {
	for buf := make([]byte, 2048); ; {
		n, from, err := conn.ReadFromUDPAddrPort(buf)
		check(err)
		must(conn.WriteToUDPAddrPort(buf[:n], from))
	}
}

func writeBatches(conn *net.UDPConn, listeners []string) {
	buf, packet, out := make([]byte, 2048), make([][]byte, 1), ipv4.NewPacketConn(conn)
	var batch []ipv4.Message
	for _, to := range listeners {
		batch = append(batch, ipv4.Message{Buffers: packet, Addr: net.UDPAddrFromAddrPort(netip.MustParseAddrPort(to))})
	}
	for {
		packet[0] = buf[:must(conn.Read(buf))]
		must(out.WriteBatch(batch, 0))
	}
}

func answerCalls(conn *net.UDPConn) {
	check(conn.SetReadBuffer(4 << 20))
	server := must(sipgo.NewServer(must(sipgo.NewUA())))
	server.OnInvite(func(r *sip.Request, tx sip.ServerTransaction) {
		ok := sip.NewSDPResponseFromRequest(r, []byte(describe(netip.MustParseAddrPort("127.0.0.1:2"), 4)))
		ok.AppendHeader(sip.NewHeader("Contact", "<sip:uas@"+conn.LocalAddr().String()+">"))
		check(tx.Respond(ok))
	})
	server.OnAck(func(*sip.Request, sip.ServerTransaction) {})
	server.OnBye(func(r *sip.Request, tx sip.ServerTransaction) {
		check(tx.Respond(sip.NewResponseFromRequest(r, 200, "OK", nil)))
	})
	check(server.ServeUDP(conn))
}
