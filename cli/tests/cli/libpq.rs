//! Connection settings. `psql` is the judge of each: gacl must connect exactly when it does, and as securely.

use std::path::Path;
use std::process::Command;

use crate::support::postgres::{Database, PASSWORD};
use crate::support::process::{BINARY, Server, finish, isolated, words};
use crate::support::waiting::assert_says;

/// As in PostgreSQL's manual, under "Creating Certificates", and with ones to refuse.
const CERTIFICATES: &str = r#"
    set -e
    request() { openssl req -new -nodes -out $1.csr -keyout $1.key -subj "/CN=$2"; }
    sign() { name=$1 issuer=$2; shift 2; openssl x509 -req -in $name.csr -days 9 -CA $issuer.crt -CAkey $issuer.key -CAcreateserial -out $name.crt "$@"; }
    printf '[ca]\nbasicConstraints=critical,CA:true\n[other]\nsubjectAltName=DNS:db.example\n[wild]\nsubjectAltName=DNS:*.db.example,IP:127.0.0.1\n' > extensions
    openssl req -new -x509 -days 9 -nodes -out own.crt -keyout own.key -subj /CN=localhost
    for root in root wrong; do request $root root; openssl x509 -req -in $root.csr -days 9 -extfile extensions -extensions ca -signkey $root.key -out $root.crt; done
    request middle middle; sign middle root -extfile extensions -extensions ca
    request client gacl; sign client root
    for name in v1 chained expired forged other wild; do request $name localhost; done
    sign v1 root; sign expired root -days -1
    sign chained middle; cat middle.crt >> chained.crt
    sign forged client; cat client.crt >> forged.crt
    for name in other wild; do sign $name root -extfile extensions -extensions $name; done
    chmod 600 *.key
"#;

struct Judge {
    database: Database,
    home: tempfile::TempDir,
}

impl Judge {
    fn new() -> Self {
        let judge = Self { database: Database::new(), home: tempfile::tempdir().unwrap() };
        finish(Command::new("sh").current_dir(&judge.home), CERTIFICATES.as_bytes()).ok();
        Server::start(&format!("--store {}", judge.database.url()));
        judge
    }

    fn serve(&mut self, certificate: &str, access: &str, more: &[&str]) {
        let copy =
            |name: String| self.database.file(&name, &std::fs::read(self.home.path().join(&name)).unwrap());
        let files = [
            ("ssl_cert_file", copy(format!("{certificate}.crt"))),
            ("ssl_key_file", copy(format!("{certificate}.key"))),
            ("ssl_ca_file", copy("root.crt".into())),
            ("hba_file", self.database.file("access", access.as_bytes())),
        ];
        let options = files.map(|(key, path)| format!("{key}={}", path.display()));
        self.database
            .restart_with(&[&["ssl=on"], &options.each_ref().map(String::as_str)[..], more].concat());
    }

    fn write(&self, name: &str, text: &str, mode: u32) {
        let path = self.home.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap_or(Path::new("."))).unwrap();
        std::fs::write(&path, text.replace("{port}", &self.database.port.to_string())).unwrap();
        std::fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(mode)).unwrap();
    }

    /// A case is variables and then a URL, in which `@@` is the usual start and `{port}` the port.
    fn run(&self, case: &str, program: &str, arguments: &[&str]) -> crate::support::process::Ran {
        let case = case
            .replace("@@", &format!("postgres://gacl:{PASSWORD}@localhost:{{port}}/postgres"))
            .replace("{port}", &self.database.port.to_string());
        let (mut command, mut parts) = (isolated(program), words(&case));
        command
            .current_dir(&self.home)
            .env("HOME", self.home.path())
            .args(arguments)
            .arg(parts.pop().unwrap());
        finish(command.envs(parts.iter().map(|pair| pair.split_once('=').unwrap())), b"")
    }

    #[track_caller]
    fn agrees(&self, cases: &[(&str, bool)]) {
        for (case, connects) in cases {
            let (psql, gacl) =
                (self.run(case, "psql", &["-w", "-c", "SELECT 1"]), self.run(case, BINARY, &["verify"]));
            assert_eq!([psql.code == 0, gacl.code == 0], [*connects; 2], "{case}: {psql:?} {gacl:?}");
            assert!(!gacl.err.contains(PASSWORD));
        }
    }
}

const ONLY_TLS: &str = "hostssl all all all md5";

#[test]
#[ignore = "needs PostgreSQL and openssl"]
fn the_url_the_variables_and_the_password_file() {
    let mut judge = Judge::new();
    judge.write("passwords", &format!("# a comment\nother:*:*:*:no\n\\*:*:*:*:no\nlocalhost:{{port}}:postgres:gacl:\\{PASSWORD}\n*:*:*:*:no"), 0o600);
    judge.write("exposed", &format!("*:*:*:*:{PASSWORD}"), 0o644);
    judge.agrees(&[
        ("@@", true),
        ("@@?sslmode=allow", true),
        ("@@?sslmode=require", false),
        ("PGSSLMODE=verify-full PGSSLROOTCERT=root.crt @@", false),
        ("PGSSLMODE=require @@?sslmode=disable", true),
        ("@@?sslmode=disable&sslrootcert=missing", true),
        ("@@?sslmode=sometimes", false),
        ("@@?target_session_attrs=primary&connect_timeout=5&keepalives_count=3&gssencmode=disable&client_encoding=UTF8", true),
        ("@@?options=-c%20search_path%3Dpublic&application_name=a+b", true),
        ("@@?colour=blue", false),
        ("@@?port=1", false),
        ("PGPASSWORD=s3cret-pw postgres://gacl@localhost/postgres?port={port}", true),
        ("PGPASSWORD=s3cret-pw postgres://gacl@localhost:1,localhost:{port}/postgres", true),
        ("PGPASSWORD=s3cret-pw postgres://gacl@/postgres?host=localhost,localhost&port=1,{port}", true),
        ("PGPASSWORD=s3cret-pw PGHOST=localhost PGPORT={port} PGUSER=gacl PGDATABASE=postgres postgres://", true),
        ("PGPASSWORD=wrong PGPORT=1 PGUSER=nobody PGDATABASE=none @@", true),
        ("postgres://gacl:s3cret%2Dpw@db.example:{port}/postgres?hostaddr=127.0.0.1", true),
        ("postgres://gacl@localhost:{port}/postgres", false),
        ("postgres://gacl@localhost:{port}/postgres?passfile=passwords", true),
        ("PGPASSFILE=passwords postgres://gacl@localhost:{port}/postgres", true),
        ("PGPASSFILE=passwords postgres://gacl@127.0.0.1:{port}/postgres", false),
        ("PGPASSFILE=exposed postgres://gacl@localhost:{port}/postgres", false),
    ]);
    judge.write(".pgpass", &format!("*:*:*:*:{PASSWORD}"), 0o600);
    judge.agrees(&[("postgres://gacl@localhost:{port}/postgres", true)]);
    for (case, name) in [
        ("@@?sslcrl=x", "\"sslcrl\""),
        ("PGSERVICE=x @@", "PGSERVICE"),
        ("@@?gssencmode=require", "gssencmode=require"),
        ("@@?target_session_attrs=standby", "target_session_attrs=standby"),
    ] {
        assert_says(&judge.run(case, BINARY, &["verify"]).error(), &format!("{name} is not supported"));
    }

    judge.serve("v1", ONLY_TLS, &[]);
    judge.agrees(&[
        ("@@?sslmode=allow", true),
        ("@@?sslmode=disable", false),
        ("@@?sslmode=require&channel_binding=prefer", true),
    ]);
    judge.serve("v1", "hostnossl all all all md5", &[]);
    judge.agrees(&[("@@", true), ("PGSSLMODE=require @@", false)]);
    judge.serve("v1", "hostssl all all all cert", &[]);
    judge.agrees(&[
        ("@@", false),
        ("@@?sslcert=client.crt&sslkey=client.key", true),
        ("PGSSLCERT=client.crt PGSSLKEY=client.key @@", true),
        ("@@?sslcert=own.crt&sslkey=own.key", false),
        ("@@?sslcert=client.crt&sslkey=own.key", false),
    ]);
}

#[test]
#[ignore = "needs PostgreSQL and openssl"]
fn the_certificates_of_the_manual_and_wrong_ones() {
    let mut judge = Judge::new();
    let by_address = "@@?host=127.0.0.1&sslrootcert=ROOT&sslmode=";
    for version in ["TLSv1.3", "TLSv1.2"] {
        // Whether its chain holds, it is for localhost, and it is for 127.0.0.1.
        for (certificate, root, [is_trusted, has_name, has_address]) in [
            ("own", "own.crt", [true, true, false]),
            ("v1", "root.crt", [true, true, false]),
            ("chained", "root.crt", [true, true, false]),
            ("other", "root.crt", [true, false, false]),
            ("expired", "root.crt", [false; 3]),
            ("forged", "root.crt", [false; 3]),
            ("wild", "root.crt", [true, false, true]),
        ] {
            judge.serve(certificate, ONLY_TLS, &[&format!("ssl_max_protocol_version={version}")]);
            let by_address = by_address.replace("ROOT", root);
            judge.agrees(&[
                ("@@", true),
                ("@@?sslmode=require", true),
                ("@@?sslmode=require&sslrootcert=wrong.crt", false),
                ("@@?sslmode=verify-ca&sslrootcert=wrong.crt", false),
                ("@@?sslmode=verify-full", false),
                (&format!("PGSSLMODE=verify-full PGSSLROOTCERT={root} @@"), has_name),
                (&format!("{by_address}verify-ca"), is_trusted),
                (&format!("{by_address}verify-full"), has_address),
                ("@@?ssl_min_protocol_version=TLSv1.3", version == "TLSv1.3"),
            ]);
        }
    }
    judge.write(
        ".postgresql/root.crt",
        &std::fs::read_to_string(judge.home.path().join("root.crt")).unwrap(),
        0o600,
    );
    let named = |host| format!("@@?hostaddr=127.0.0.1&sslmode=verify-full&host={host}");
    judge.agrees(&[
        (&named("A.db.example"), true),
        (&named("a.b.db.example"), false),
        (&named("db.example"), false),
    ]);
}

/// `chain NAME ROOT LEAF [MIDDLE]` makes `NAME.crt` and `NAME.root`, each with those extensions. Variables
/// change the rest.
const CHAINS: &str = r#"
    set -e
    key() { openssl req -new -nodes -out $1.csr -keyout $1.key -subj "$2" -newkey ec -pkeyopt ec_paramgen_curve:${curve:-P-256}; }
    sign() { file=$1; printf "$2\n" > extensions; shift 2; openssl x509 -req -in $file.csr -extfile extensions -out $file.crt -${hash:-sha256} "$@"; }
    chain() (
        key top /CN=top; sign top "$2" -signkey top.key -days ${days:-9}; cp top.crt $1.root; issuer=top
        if [ "$4" ]; then key mid /CN=mid; sign mid "$4" -CA top.crt -CAkey top.key -days 9; issuer=mid; fi
        key $1 "${subject:-/CN=db.example}"; sign $1 "$3" -CA $issuer.crt -CAkey $issuer.key -days 9
        if [ "$4" ]; then cat mid.crt >> $1.crt; fi
    )
    ca='basicConstraints=critical,CA:true' leaf='subjectAltName=DNS:db.example' bare='basicConstraints=CA:false'
    chain plain $ca $leaf $ca
    (days=-1; chain expired-root $ca $leaf)
    chain root-no-ca $bare $leaf
    chain root-for-clients "$ca\nextendedKeyUsage=clientAuth" $leaf
    chain root-unknown "$ca\n1.2.3.4=critical,ASN1:NULL" $leaf
    chain root-no-signing "$ca\nkeyUsage=digitalSignature" $leaf
    chain root-by-usage keyUsage=keyCertSign $leaf
    chain only-middle $ca $leaf $ca; cp mid.crt only-middle.root
    chain both-in-file $ca $leaf $ca; cat mid.crt >> both-in-file.root
    chain only-leaf $ca $leaf; cp only-leaf.crt only-leaf.root
    chain too-long $ca,pathlen:0 $leaf $ca
    chain long-enough $ca,pathlen:1 $leaf $ca,pathlen:0
    chain middle-no-ca $ca $leaf $bare
    chain middle-by-usage $ca $leaf keyUsage=keyCertSign
    chain middle-no-signing $ca $leaf "$ca\nkeyUsage=digitalSignature"
    chain middle-for-clients $ca $leaf "$ca\nextendedKeyUsage=clientAuth"
    chain leaf-is-ca $ca "$leaf\n$ca"
    chain leaf-for-clients $ca "$leaf\nextendedKeyUsage=clientAuth"
    chain leaf-netscape-client $ca "$leaf\nnsCertType=client"
    chain leaf-unknown $ca "$leaf\n1.2.3.4=critical,ASN1:NULL"
    chain leaf-only-signs $ca "$leaf\nkeyUsage=keyCertSign"
    within="$ca\nnameConstraints=critical"
    chain name-within "$within,permitted;DNS:example" $leaf $ca
    chain name-outside "$within,permitted;DNS:b.example" $leaf
    chain name-excluded $ca $leaf "$within,excluded;DNS:DB.example"
    chain common-name-within "$within,permitted;DNS:.example" $bare
    chain common-name-outside "$within,permitted;DNS:other.example" $bare
    chain address-within "$within,permitted;IP:127.0.0.0/255.0.0.0" $leaf,IP:127.0.0.1
    chain address-outside "$within,permitted;IP:10.0.0.0/255.0.0.0" $leaf,IP:127.0.0.1
    (subject=/O=ours/CN=db.example; chain unit-within "$within,permitted;dirName:unit\n[unit]\nO=ours" $leaf)
    (subject=/O=theirs/CN=db.example; chain unit-outside "$within,permitted;dirName:unit\n[unit]\nO=ours" $leaf)
    chain mailbox-outside "$within,permitted;email:ours.example" "$leaf,otherName:1.3.6.1.5.5.7.8.9;UTF8:a@other.example"
    chain leaf-has-addresses $ca "$leaf\nsbgp-ipAddrBlock=IPv4:10.0.0.0/8"
    chain root-malformed "$ca\n2.5.29.17=DER:05:00" $leaf
    chain root-distrusted $ca $leaf
    { openssl x509 -in root-distrusted.root -addreject serverAuth -trustout; cat root-distrusted.root; } > both; mv both root-distrusted.root
    chain root-corrupt $ca $leaf
    printf -- '-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n' >> root-corrupt.root
    for curve in P-256 P-384 P-521; do for hash in sha256 sha512; do chain $curve-$hash $ca $leaf; done; done
    openssl req -new -x509 -days 9 -nodes -out pss.crt -keyout pss.key -subj /CN=db.example -sha384 -sigopt rsa_padding_mode:pss
    cp pss.crt pss.root
"#;

#[test]
#[ignore = "needs PostgreSQL and openssl"]
fn every_certificate_of_a_chain_must_be_fit_for_its_place() {
    let mut judge = Judge::new();
    finish(Command::new("sh").current_dir(&judge.home), CHAINS.as_bytes()).ok();
    judge
        .database
        .sql(&format!("SET password_encryption = 'scram-sha-256'; ALTER ROLE gacl PASSWORD '{PASSWORD}'"));
    let trusted = "plain root-by-usage both-in-file long-enough leaf-is-ca name-within common-name-within address-within \
        unit-within P-256-sha256 P-256-sha512 P-384-sha256 P-384-sha512 P-521-sha256 P-521-sha512 pss";
    let refused = "expired-root root-no-ca root-for-clients root-unknown root-no-signing only-middle only-leaf too-long \
        middle-no-ca middle-by-usage middle-no-signing middle-for-clients leaf-for-clients leaf-netscape-client leaf-unknown \
        leaf-only-signs name-outside name-excluded common-name-outside address-outside unit-outside \
        mailbox-outside leaf-has-addresses root-malformed root-distrusted root-corrupt";
    for (names, connects) in [(trusted, true), (refused, false)] {
        for name in names.split_whitespace() {
            judge.serve(name, "hostssl all all all scram-sha-256", &[]);
            let url = format!(
                "@@?hostaddr=127.0.0.1&host=db.example&channel_binding=require&sslrootcert={name}.root"
            );
            judge.agrees(&[
                (&format!("{url}&sslmode=verify-full"), connects),
                (&format!("{url}&sslmode=verify-ca"), connects),
            ]);
        }
    }
}

#[test]
#[ignore = "needs PostgreSQL and openssl"]
fn what_asks_for_tls_never_gets_plain_text() {
    let mut judge = Judge::new();
    let by_address = "@@?host=/nonexistent&hostaddr=127.0.0.1";
    judge.agrees(&[
        (by_address, true),
        (&format!("{by_address}&sslmode=require"), false),
        ("@@?sslnegotiation=direct", false),
        ("@@?sslnegotiation=direct&sslmode=allow", false),
    ]);
    judge.serve("wild", ONLY_TLS, &[]);
    judge.agrees(&[
        (&format!("{by_address}&sslmode=require"), true),
        (&format!("{by_address}&sslmode=verify-full&sslrootcert=root.crt"), false),
    ]);
}
