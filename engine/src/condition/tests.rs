use serde_json::json;

use super::*;
use crate::limits;

fn evaluate(source: &str, context: &serde_json::Value) -> Result<bool, String> {
    let stored = json!({"desk": "sales", "level": 1});
    let sent = json!({"level": 3});
    let inputs = Inputs {
        subject: Operand::Named(Named {
            name: "user:ana",
            attributes: [sent.as_object(), stored.as_object()],
            groups: Some(&["Sales", "Staff"]),
        }),
        action: Operand::Named(Named { name: "edit", attributes: [None, None], groups: None }),
        resource: Operand::Absent,
        context: context.as_object(),
        now: "2026-07-03T22:30:00Z".parse().unwrap(),
    };
    let condition = Conditions::default().compile(source, false);
    condition.fault().map_or(Ok(()), |fault| Err(format!("refused {fault}")))?;
    condition.holds(&inputs, &mut { limits::CONDITION_STEPS }).map_err(|failure| format!("{failure:?}"))
}

#[test]
fn it_agrees_with_the_cel_crates_interpreter() {
    let numbers = [
        "1",
        "-7",
        "7 / 2",
        "-7 % 3",
        "1 / 0",
        "9223372036854775807 + 1",
        "size('héé')",
        "[4, 5][1]",
        "[4][2]",
        "int('12')",
        "int(2.9)",
        "{'a': 2}.a",
        "{'a': 2}.b",
        "size([1] + [2])",
    ];
    let mut tests: Vec<String> = [
        "'ab' + 'c' == 'abc'",
        "'abc'.contains('bc')",
        "'abc'.startsWith('b')",
        "'a' < 'b'",
        "2 in [1, 2]",
        "'a' in {'a': 1}",
        "[1, [2]] == [1, [2]]",
        "{'a': 1} == {'a': 2}",
        "has({'a': 1}.b)",
        "1 == 1.0",
        "1 < 1.5",
        "null == null",
        "dyn('1') == 1",
        "dyn('a') < 1",
        "[1, 2].all(x, x > 1)",
        "[0, 1].exists(x, 1 / x == 1)",
        "[0, 1].all(x, 1 / x == 1)",
        "[1, 2, 2].exists_one(x, x == 2)",
        "[1, 2].map(x, x * 2) == [2, 4]",
        "[1, 2].map(x, x > 1, x * 2) == [4]",
        "[1, 2].filter(x, x > 1) == [2]",
        "[1, 2].all(x, [2, 3].exists(y, y == x + 1))",
        "[1].all(x, [2].all(x, x == 2))",
        "{'a': 1}.all(k, k == 'a')",
        "1 / 0 == 1",
    ]
    .map(String::from)
    .into();
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..300 {
        let [left, right] = [(); 2].map(|()| random.choice(numbers).unwrap());
        tests.push(format!(
            "({left}) {} ({right})",
            random.choice(["==", "!=", "<", "<=", ">", ">="]).unwrap()
        ));
        let [a, b, c] = [(); 3].map(|()| tests[random.usize(..25)].clone());
        tests.push(
            random.choice([format!("({a}) && ({b}) || !({c})"), format!("({a}) ? ({b}) : ({c})")]).unwrap(),
        );
    }
    let context = cel::Context::default();
    for source in tests {
        let theirs = context.resolve(&cel::parser::PrattParser::new().parse(&source).unwrap());
        let theirs = theirs.ok().map(|value| value == cel::Value::Bool(true));
        assert_eq!(evaluate(&source, &json!({})).ok(), theirs, "{source}");
    }
}

#[test]
fn it_reads_the_check() {
    for source in [
        "subject.name == 'user:ana' && subject.section == 'user' && subject.value == 'ana'",
        "subject.attributes.desk == 'sales' && subject.attributes.level == 3 && size(subject.attributes) == 2",
        "action == 'edit' && resource == null",
        "context.price * 2 == 5 && context.tags.exists(tag, tag.matches('^b[0-9]+$'))",
        "now.getDayOfWeek() == 5 && now.getDayOfWeek('Europe/Berlin') == 6 && now.getHours('-05:00') == 17",
        "now + duration('1h30m') == timestamp('2026-07-04T00:00:00Z')",
    ] {
        assert_eq!(evaluate(source, &json!({"price": 2.5, "tags": ["a", "b12"]})), Ok(true), "{source}");
    }
}

#[test]
fn whole_numbers_in_the_data_divide_without_rounding_and_still_serve_as_ints() {
    let context = json!({"used": 95, "quota": 100, "one": 1, "list": [4, 5]});
    for source in [
        "context.used / context.quota == 0.95 && context.used / 2 == 47.5 && 95 / 2 == 47",
        "context.used % 10 == 5 && context.list[context.one] == 5 && context.one in [1]",
        "string(context.used) == '95' && int(timestamp(context.used)) == 95",
    ] {
        assert_eq!(evaluate(source, &context), Ok(true), "{source}");
    }
}

#[test]
fn a_faulty_condition_is_refused_with_its_position() {
    for (source, expected) in [
        ("subject.name ==", "at 1:16"),
        ("'subjet' == subjet.name", "at 1:13: unknown variable \"subjet\"; did you mean \"subject\"?"),
        (
            "true &&\n action.startswith('a')",
            "at 2:9: unknown function \"startswith\"; did you mean \"startsWith\"?",
        ),
        ("subject.owner == 'a'", "at 1:9: unknown field \"owner\""),
        ("action.matches('(')", "at 1:8: bad pattern: unclosed group"),
        ("action.matches(context.pattern)", "written as a literal"),
        ("action.matches('(a{999}){999}')", "too complex"),
        ("now < timestamp('Friday')", "at 1:7: timestamp cannot read \"Friday\""),
        ("now.getHours('Mars/Olympus') > 1", "cannot read \"Mars/Olympus\""),
    ] {
        let error = evaluate(source, &json!({})).unwrap_err();
        assert!(error.contains(expected), "{source}: {error}");
    }
}

#[test]
fn no_condition_overflows_a_small_stack_or_runs_for_long() {
    let context = json!({"list": vec![1; 30_000], "text": "a".repeat(4000)});
    let cases = [
        (format!("{}1{}", "(".repeat(2047), ")".repeat(2047)), "at 1:33: brackets may nest at most 32 deep"),
        (format!("{}{}", "[".repeat(2048), "]".repeat(2048)), "brackets may nest at most 32 deep"),
        (format!("{} > 0", ["1"; 2000].join("+")), "operations may nest at most 32 deep"),
        (format!("{}true", "!-".repeat(2000)), "in the condition"),
        (format!("context{}", ".a".repeat(2000)), "nest at most 32"),
        (format!("{}true", "true?true:".repeat(400)), "nest at most 32"),
        (format!("{}{} == dyn(1)", "[".repeat(30), "]".repeat(30)), "false"),
        (
            "context.list.all(a, context.list.all(b, context.list.all(c, a == b)))".into(),
            "at most 250000 steps",
        ),
        (
            "context.list.exists(a, context.list.exists(b, context.missing)) || true".into(),
            "at most 250000 steps",
        ),
        (
            format!("size([context.text]{}[0]) > 0", ".map(t, t + t + t + t)".repeat(20)),
            "at most 250000 steps",
        ),
        (format!("[[1]]{}.all(x, x == x)", ".map(x, [x, x, x, x])".repeat(20)), "at most 250000 steps"),
        (format!("context.text{} == ''", ".replace('a', context.text)".repeat(9)), "at most 250000 steps"),
        ("context.list.map(a, '').join(context.text) == ''".into(), "at most 250000 steps"),
        ("context.list.all(a, sets.contains(context.list, context.list))".into(), "at most 250000 steps"),
        (format!("[1]{}.all(x, x == x)", ".map(x, {1: x, 2: x})".repeat(25)), "at most 250000 steps"),
        ("x".repeat(4097), "at most 4096 bytes"),
    ];
    let run = move || {
        for (source, expected) in cases {
            let result = format!("{:?}", evaluate(&source, &context));
            assert!(result.contains(expected), "{}…: {result}", &source[..30]);
        }
    };
    std::thread::Builder::new().stack_size(1 << 20).spawn(run).unwrap().join().unwrap();
}

#[test]
fn random_text_never_panics_the_parser() {
    let parts = [
        "(", ")", "[", "]", "{", "}", ".", ",", ":", "?", "!", "-", "'", "\"", "\\", "é", "1", "0x", "1e",
        "u", "b", "r", " in ", "&&", "==", "context", "has", "all", "map", "x", "\n", "`", "//",
    ];
    let mut random = fastrand::Rng::with_seed(4);
    let mut refused = 0;
    for _ in 0..20_000 {
        let source: String = (0..random.usize(1..12)).filter_map(|_| random.choice(parts)).collect();
        refused += usize::from(evaluate(&source, &json!({})).is_err());
    }
    assert!(refused > 19_000);
}

#[test]
fn what_is_always_true_or_false_by_its_types_is_refused_with_a_hint() {
    for (source, expected) in [
        ("subject != 'user:eve'", "at 1:9: entity and string are never equal; did you mean subject.name?"),
        ("action != 'a' && resource.value != 7", "at 1:33: string and int are never equal; quote the number"),
        ("now.getDayOfWeek() != 'Sunday'", "from 0 for Sunday"),
        ("size(subject.name)", "a condition must be bool, and this is int"),
        ("resource.attributes.owner != subject", "did you mean subject.name?"),
        ("!(subject in context.banned)", "did you mean subject.name?"),
        ("!(resource.value in [1, 2])", "string is never in list(int)"),
        ("subject.groups != 'Staff'", "did you mean `in`?"),
        ("subject.groups.all(group, group != 1)", "at 1:33"),
        ("cel.bind(who, subject, who != 'user:eve')", "never equal"),
        ("context.?banned != true", ".orValue("),
        ("ip(context.ip) != '10.0.0.1'", "did you mean ip("),
        ("now > '2030-01-01T00:00:00Z'", "did you mean timestamp("),
        ("!sets.intersects(subject.groups, [1])", "does not apply to list(string) and list(int)"),
        ("action.name == 'a'", "string has no field \"name\""),
        ("subject.startsWith('user:')", "did you mean subject.name?"),
        ("'it\\'s' != r'\\' && true && action", "at 1:25: each side of `&&` must be bool"),
        ("{'a': 1, 'a': 2}.a == 1", "the key \"a\" twice"),
        ("duration('1 hour ago') > duration('0')", "cannot read \"1 hour ago\""),
        ("duration('PT1H') > duration('1d')", "cannot read \"PT1H\""),
        ("now < timestamp('2030-01-01 00:00Z')", "cannot read"),
        ("cidr('10.0.0.0/8').containsIP('10.0.0.256')", "cannot read \"10.0.0.256\""),
        ("action.matches('(?x) a')", "RE2 has the flags"),
        (r"action.matches(r'(a)\1')", "no such escape"),
        ("action.matches('a**')", "a repetition is repeated"),
    ] {
        let error = evaluate(source, &json!({})).unwrap_err();
        assert!(error.starts_with("refused") && error.contains(expected), "{source}: {error}");
    }
}

#[test]
fn patterns_mean_what_they_do_in_re2() {
    for (pattern, yes, no) in [
        (r"^\w+$", "admin", "аdmin"),
        (r"^\d+$", "3", "٣"),
        (r"^[\d-]+$", "1-2", "٣"),
        (r"^\s$", "\t", "\u{a0}"),
        (r"^\S\W\D$", "\u{b}é٣", " é٣"),
        (r"\badmin\b", "éadminé", "sadmin"),
        (r"^\w{3,16}$", "ana", "an"),
        (r"^\pL{3,16}$", "аня", "a1b"),
        (r"^\p{^Greek}$", "a", "α"),
        (r"^[a&&b]$", "&", "c"),
        (r"^[[a]]$", "[]", "a"),
        (r"^[]+--]$", ",", "a"),
        (r"^[^[:alpha:]]$", "1", "a"),
        (r"^/{id}x{,2}$", "/{id}x{,2}", "/id"),
        (r"^\<a\>$", "<a>", "a"),
        (r"^\Q.*\E\101\x42\x{43}$", ".*ABC", "xABC"),
        (r"(?i)^(?P<n>a)(?-i:b)+?\z", "Ab", "AB"),
    ] {
        let matches = |text| evaluate(&format!("context.text.matches(r'{pattern}')"), &json!({"text": text}));
        assert_eq!([matches(yes), matches(no)], [Ok(true), Ok(false)], "{pattern}");
    }
}

#[test]
fn functions_give_what_the_specification_says() {
    let context = json!({"two": 2, "ip": "10.1.2.3", "x-y": 1, "nanos": 1_766_275_200_000_000_000_u64, "list": [3, 1.5]});
    for source in [
        "now < timestamp('9999-12-31T23:59:59Z') && int(timestamp('1969-12-31T23:59:59.5Z')) == -1",
        "timestamp('2026-01-01T01:00:00.25+01:00').getMilliseconds() == 250 && string(timestamp(0)) == '1970-01-01T00:00:00Z'",
        "string(duration('-1h.5s')) == '-3600.5s' && string(duration('0')) == '0s' && duration('1.5h').getMinutes() == 90",
        "duration('1.234s').getMilliseconds() == 234 && duration('1m100ms') == duration('60100000us')",
        "'Staff' in subject.groups && sets.intersects(subject.groups, ['Sales', 'x']) && !sets.contains(subject.groups, ['x'])",
        "sets.equivalent([1, 1, 2.0], [2, 1]) && sets.contains([], [])",
        "cidr('10.0.0.0/8').containsIP(context.ip) && !cidr('::/0').containsIP(context.ip) && cidr('0.0.0.0/0').containsIP(context.ip)",
        "ip.isCanonical('2001:db8::1') && !ip.isCanonical('2001:DB8::1') && !isIP('010.0.0.1') && !isCIDR('10.0.0.0/33')",
        "'añb'.charAt(1) == 'ñ' && 'añb'.charAt(3) == '' && 'añb'.substring(context.two) == 'b' && 'aña'.lastIndexOf('a', 1) == 0",
        "'añb'.split('') == ['a', 'ñ', 'b'] && 'a,b,'.split(',') == ['a', 'b', ''] && 'a,b,c'.split(',', 2) == ['a', 'b,c']",
        "'a'.split(',', 0) == [] && ''.split(',') == [''] && 'ab'.replace('', '-') == '-a-b-' && 'aa'.replace('a', 'b', 0) == 'aa'",
        "math.greatest(context.list) == 3 && math.least(context.two, 7) == 2 && math.least(context.two) == 2 && bool('t')",
        "context.?absent.deeper.orValue(1) == 1 && optional.of(1).orValue(context.absent) == 1 && context.`x-y` == 1",
        "cel.bind(ip, 'a', ip.size() == 1) && [subject].all(who, who.groups.size() == 2)",
        "has(context.nanos) && context.nanos != null && context.nanos != 'a'",
    ] {
        assert_eq!(evaluate(source, &context), Ok(true), "{source}");
    }
    for (source, expected) in [
        ("context.nanos == 1766275200000000001", "may have been rounded"),
        ("string(context.nanos) != ''", "may have been rounded"),
        ("context.nanos - 1 > 0", "may have been rounded"),
        ("{context.ip: 1, '10.1.2.3': 2}.size() == 1", "the same key twice"),
        ("duration('2562047h') + duration('1h') > duration('0')", "overflows"),
        ("'abc'.indexOf('a', 4) == -1", "out of range"),
        ("math.least([]) == 0", "at least one number"),
        ("double(context.ip + 'e999') > 0.0", "cannot read"),
    ] {
        let error = evaluate(source, &context).unwrap_err();
        assert!(!error.starts_with("refused") && error.contains(expected), "{source}: {error}");
    }
}

#[test]
fn only_what_the_first_release_cannot_evaluate_needs_level_2() {
    let level_2 = |source| Conditions::default().compile(source, false).needs().level_2;
    for source in [
        r"action.matches('^\\w+$')",
        "string(context.x) == '`'",
        "context.t.getHours('+02:00') == 1",
        "subject != 'a'",
    ] {
        assert!(!level_2(source), "{source}");
    }
    for source in [
        r"action.matches('^\\w{3,16}$')",
        "'a' in subject.groups",
        "dyn(true)",
        "context.`a`",
        "context.?a.hasValue()",
        "[?context.a] == []",
        "now < timestamp('9999-12-31T23:59:59Z')",
        "(now - now).getHours() == 0",
        "string(now - now) == ''",
        "now.getHours('02:00') == 1",
        "action.trim() == ''",
        "cel.bind(a, true, a)",
    ] {
        assert!(level_2(source), "{source}");
    }
}
