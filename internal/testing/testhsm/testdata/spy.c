// A PKCS#11 module that passes each call on to MODULE, and notes some in the file LOG.
// See spy.go.
#include <dlfcn.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

// Every argument of PKCS#11 has the width of this type.
typedef unsigned long word;
typedef word (*function)(word, word, word, word, word, word, word, word);
typedef struct { unsigned char version[2]; function at[68]; } function_list;

enum { OPEN_SESSION = 12, CLOSE_SESSION = 13, LOGIN = 18, LOGOUT = 19, SIGN = 43 };
enum { CKR_GENERAL_ERROR = 0x5, CKR_SESSION_COUNT = 0xb1, CKU_CONTEXT_SPECIFIC = 2 };

static function_list *real, spy;
static atomic_int sessions;

static word note(const char *name, word result) {
	char line[64];
	int size = snprintf(line, sizeof line, "%s%s\n", name, result ? "-failed" : "");
	int log = open(LOG, O_WRONLY | O_APPEND);
	if (log < 0 || write(log, line, size) != size) abort();
	close(log);
	return result;
}

static word open_session(word slot, word flags, word application, word notify, word session) {
	const char *limit = getenv("SPY_MAX_SESSIONS");
	int count = ++sessions;
	word result = CKR_SESSION_COUNT;
	if (!limit || count <= atoi(limit)) {
		result = real->at[OPEN_SESSION](slot, flags, application, notify, session, 0, 0, 0);
	}
	if (result) sessions--;
	return note("open", result);
}

static word close_session(word session) {
	word result = real->at[CLOSE_SESSION](session, 0, 0, 0, 0, 0, 0, 0);
	if (!result) sessions--;
	return note("close", result);
}

static word log_in(word session, word user, word pin, word size) {
	const char *name = user == CKU_CONTEXT_SPECIFIC ? "signature-login" : "login";
	return note(name, real->at[LOGIN](session, user, pin, size, 0, 0, 0, 0));
}

static word log_out(word session) {
	return note("logout", real->at[LOGOUT](session, 0, 0, 0, 0, 0, 0, 0));
}

static word sign(word session, word message, word size, word signature, word signature_size) {
	return note("sign", real->at[SIGN](session, message, size, signature, signature_size, 0, 0, 0));
}

word C_GetFunctionList(function_list **list) {
	void *module = dlopen(MODULE, RTLD_NOW | RTLD_LOCAL);
	if (!module) return CKR_GENERAL_ERROR;
	word (*get_list)(function_list **) = dlsym(module, "C_GetFunctionList");
	if (!get_list || get_list(&real)) return CKR_GENERAL_ERROR;
	spy = *real;
	spy.at[OPEN_SESSION] = (function)open_session;
	spy.at[CLOSE_SESSION] = (function)close_session;
	spy.at[LOGIN] = (function)log_in;
	spy.at[LOGOUT] = (function)log_out;
	spy.at[SIGN] = (function)sign;
	*list = &spy;
	return 0;
}
