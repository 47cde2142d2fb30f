package webconsole

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func ask(method, target string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	Handler().ServeHTTP(w, httptest.NewRequest(method, target, nil))
	return w
}

func TestEveryFileHasATypeAndThePolicy(t *testing.T) {
	names, err := fs.Glob(files, "page/*")
	if err != nil || len(names) == 0 {
		t.Fatal(names, err)
	}
	for _, name := range append(names, "page/") {
		w := ask(http.MethodGet, strings.TrimPrefix(name, "page"))
		if h := w.Header(); w.Code != http.StatusOK || h.Get("Content-Type") == "" || !strings.HasPrefix(h.Get("Content-Security-Policy"), "default-src 'none'") {
			t.Errorf("%s: %d, %v", name, w.Code, h)
		}
	}
}

func TestNothingElseIsServed(t *testing.T) {
	for _, target := range []string{"/missing.js", "/page/index.html", "/../webconsole.go", "/.", "/api/v1/nothing"} {
		if w := ask(http.MethodGet, target); w.Code != http.StatusNotFound {
			t.Errorf("GET %s: %d, want 404", target, w.Code)
		}
	}
	if w := ask(http.MethodPost, "/"); w.Code != http.StatusMethodNotAllowed {
		t.Errorf("POST /: %d, want 405", w.Code)
	}
}
