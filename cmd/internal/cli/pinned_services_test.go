package cli

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
)

const historyName = "ATOMS.history.jsonl"

// initCatalog starts a catalog, and returns its pin.
func (w workplace) initCatalog() string {
	w.Helper()
	out, err := w.command("keyturn", "init", "--name", "acme", "--json").Output()
	var result struct {
		Pin string `json:"pin"`
	}
	if err != nil || json.Unmarshal(out, &result) != nil {
		w.Fatalf("init: %v\n%s", err, out)
	}
	return result.Pin
}

func (w workplace) fileText(name string) string {
	w.Helper()
	data, err := os.ReadFile(filepath.Join(w.dir, name))
	if err != nil {
		w.Fatal(err)
	}
	return string(data)
}

func TestOneRevocationReachesProxyAndCustodian(t *testing.T) {
	t.Parallel()
	owner := newWorkplace(t)
	pin := owner.initCatalog()
	for name, use := range map[string]string{"root": "request", "publisher": "artifact"} {
		owner.exits(0, "keyturn keys new "+name+" --algorithm ed25519 --use "+use)
		owner.exits(0, "keyturn custodian allow "+appOrigin+" --key "+name)
	}
	before := owner.fileText(historyName)
	thief := workplace{t, t.TempDir(), owner.env} // has the same keys, and no catalog
	service := newWorkplace(t)
	service.write("history.jsonl", before)

	proxyArgs := "proxy --min-work none --upstream " + owner.echoUpstream().URL + " --history history.jsonl"
	service.contains(service.exits(4, "keyturn "+proxyArgs), "without --pin")
	proxyArgs += " --pin " + pin
	service.contains(service.exits(4, "keyturn "+proxyArgs+" --allow allow.txt"), "--pin and --allow")
	proxy := service.serve(strings.Fields(proxyArgs)...)
	request := func(code int, from listening) string {
		t.Helper()
		return owner.exits(code, "keyturn request --json --origin "+appOrigin+" --custodian "+from.URL+" "+proxy.URL)
	}
	custodian := owner.serve("custodian", "serve", "--work", "1", "--key", "root")
	stolen := thief.serve("custodian", "serve", "--work", "1", "--key", "root")
	owner.contains(request(0, custodian), custodian.Identity)
	owner.contains(request(5, owner.serve("custodian", "serve", "--work", "1", "--key", "publisher")), "root-unknown")

	owner.exits(0, "keyturn keys revoke root --reason compromised")
	after := owner.fileText(historyName)
	owner.contains(request(2, custodian), "as compromised")
	owner.contains(owner.exits(2, "keyturn custodian serve --key root --listen 127.0.0.1:0"), "has revoked the root")
	owner.exits(0, "keyturn custodian revoke "+appOrigin+" --key publisher")
	thief.contains(thief.exits(2, "keyturn custodian serve --key root --listen 127.0.0.1:0 --pin "+pin+
		" --history "+filepath.Join(owner.dir, historyName)), "has revoked the root")

	service.write("history.jsonl", after[:len(after)-100])
	request(0, stolen)
	service.write("history.jsonl", after)
	owner.contains(request(5, stolen), "root-revoked")
	for _, history := range []struct{ text, code string }{
		{before, "history-rollback"},
		{forkOf(owner, before), "history-forked"},
	} {
		service.write("history.jsonl", history.text)
		owner.contains(request(5, stolen), "root-revoked")
		service.contains(service.exits(5, "keyturn --json --listen 127.0.0.1:0 "+proxyArgs), history.code)
	}
}

func TestPinsUpdateReachesARunningProxy(t *testing.T) {
	t.Parallel()
	owner := newWorkplace(t)
	pin := owner.initCatalog()
	owner.exits(0, "keyturn keys new root --algorithm ed25519 --use request --use artifact")
	owner.exits(0, "keyturn custodian allow "+appOrigin+" --key root")
	owner.write("a.json", `{"artifact_type": "exchange", "exchange": {}}`)
	owner.exits(0, "keyturn artifact sign a.json --key root")
	stolen := workplace{t, t.TempDir(), owner.env}.serve("custodian", "serve", "--work", "1", "--key", "root")

	service := newWorkplace(t)
	service.write("a.json", owner.fileText("a.json"))
	service.exits(0, "keyturn pins add acme "+pin+" --from "+filepath.Join(owner.dir, historyName))
	service.write("copy.jsonl", owner.fileText(historyName))
	proxy := service.serve("proxy", "--min-work", "none", "--upstream", owner.echoUpstream().URL,
		"--pin", "acme", "--history", "copy.jsonl")
	request := "keyturn request --origin " + appOrigin + " --custodian " + stolen.URL + " " + proxy.URL
	owner.exits(0, request)
	service.exits(0, "keyturn artifact verify a.json --pin acme")

	owner.exits(0, "keyturn keys revoke root --reason compromised")
	// Neither a damaged copy nor a damaged manifest holds the revocation back.
	service.write("copy.jsonl", "damage")
	service.write("ATOMS.yml", "<<<<<<< HEAD\n")
	service.exits(0, "keyturn pins update")
	owner.contains(owner.exits(5, request), "root-revoked")
	if err := os.Remove(filepath.Join(service.dir, "ATOMS.yml")); err != nil {
		t.Fatal(err)
	}
	service.contains(service.exits(5, "keyturn artifact verify a.json --pin acme"), "its key is revoked")
}

// forkOf continues an earlier history with the owner's keys, in a home that remembers nothing.
func forkOf(owner workplace, history string) string {
	owner.Helper()
	home := filepath.Join(owner.TempDir(), "home")
	for _, variable := range owner.env {
		if original, ok := strings.CutPrefix(variable, "KEYTURN_HOME="); ok {
			if out, err := owner.command("cp", "-Rp", original, home).CombinedOutput(); err != nil {
				owner.Skipf("cannot copy the home with cp: %v %s", err, out)
			}
		}
	}
	if err := os.RemoveAll(filepath.Join(home, "pins")); err != nil {
		owner.Fatal(err)
	}
	forger := workplace{owner.T, owner.TempDir(), append([]string{}, owner.env...)}
	forger.env = append(forger.env, "KEYTURN_HOME="+home)
	forger.write(historyName, history)
	forger.write("ATOMS.yml", owner.fileText("ATOMS.yml"))
	forger.exits(0, "keyturn keys new other --algorithm ed25519 --use request")
	return forger.fileText(historyName)
}

func TestArtifactsVerifyByPin(t *testing.T) {
	t.Parallel()
	owner := newWorkplace(t)
	pin := owner.initCatalog()
	user := newWorkplace(t)
	for name, use := range map[string]string{"publisher": "artifact:publisher", "audit": "ledger:audit"} {
		owner.exits(0, "keyturn keys new "+name+" --algorithm ed25519 --use "+use)
		owner.write("a.json", `{"artifact_type": "exchange", "exchange": {}}`)
		out := owner.exits(0, "keyturn artifact sign a.json --key "+name)
		if warned := strings.Contains(out, "for artifacts"); warned != (name == "audit") {
			t.Errorf("signing with %s printed: %s", name, out)
		}
		user.write(name+".json", owner.fileText("a.json"))
	}
	before := owner.fileText(historyName)
	user.write("history.jsonl", before)
	user.write("policy.json", `{"purposes": ["publisher"], "require_revocations": true}`)
	verify := "keyturn artifact verify --pin " + pin + " --history history.jsonl "
	user.exits(0, verify+"publisher.json --policy policy.json")
	user.contains(user.exits(5, verify+"audit.json"), "the use artifact")
	user.contains(user.exits(5, verify+"publisher.json --tenant acme"), "names no tenant")
	user.contains(user.exits(4, verify+"publisher.json --trust trust.jwks"), "only one of them")
	user.exits(4, verify+"publisher.json --revocations missing.json")
	owner.exits(0, "keyturn artifact verify --pin "+pin+" "+filepath.Join(user.dir, "publisher.json"))

	owner.exits(0, "keyturn keys new revoker --algorithm ed25519 --use revocations")
	user.write("history.jsonl", owner.fileText(historyName))
	user.contains(user.exits(5, verify+"publisher.json --policy policy.json"), "demands a revocation list")
	owner.exits(0, "keyturn trust add revoker --trust trust.jwks --purpose revocations")
	owner.exits(0, "keyturn trust renew --trust trust.jwks --key revoker")
	user.write("revocations.json", owner.fileText("revocations.json"))
	user.exits(0, verify+"publisher.json --policy policy.json")

	owner.exits(0, "keyturn keys revoke publisher --reason retired")
	owner.contains(owner.exits(2, "keyturn artifact sign a.json --key publisher --force"), "has revoked")
	user.write("history.jsonl", owner.fileText(historyName))
	user.contains(user.exits(5, verify+"publisher.json --at 2020-01-01T00:00:00Z"), "its key is revoked")
	user.write("history.jsonl", before)
	user.contains(user.exits(5, verify+"publisher.json --json"), "history-rollback")
}
