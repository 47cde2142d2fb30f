package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"strings"
)

var crossOrigin = http.NewCrossOriginProtection()

// guarded demands the token. Where there is none, it keeps out the web pages that the operator
// visits, which could reach loopback by a form or under a name of their own.
func (a *Admin) guarded(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		switch token := a.cfg.Load().Token; {
		case token != "" && !bears(r, token):
			w.Header().Set("WWW-Authenticate", `Bearer realm="talkburst"`)
			fail(w, http.StatusUnauthorized, errors.New("send admin.token in the header Authorization: Bearer"))
		case token == "" && (!isLoopback(r.Host) || crossOrigin.Check(r) != nil):
			fail(w, http.StatusUnauthorized, errors.New("without admin.token, only requests to a loopback address, and from no other site, are taken"))
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func bears(r *http.Request, token string) bool {
	scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	want, got := sha256.Sum256([]byte(token)), sha256.Sum256([]byte(strings.TrimSpace(given)))
	return strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(want[:], got[:]) == 1
}

func isLoopback(host string) bool {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	ip, _ := netip.ParseAddr(strings.Trim(host, "[]"))
	return ip.IsLoopback() || strings.EqualFold(host, "localhost")
}
