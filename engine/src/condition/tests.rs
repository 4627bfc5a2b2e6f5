use serde_json::json;

use super::*;
use crate::limits;

fn evaluate(source: &str, context: &serde_json::Value) -> Result<bool, String> {
    let (stored, sent) = (json!({"desk": "sales", "level": 1}), json!({"level": 3}));
    let inputs = Inputs {
        subject: Operand::Named { name: "user:ana", attributes: [sent.as_object(), stored.as_object()] },
        action: Operand::Named { name: "edit", attributes: [None, None] },
        resource: Operand::Absent,
        context: context.as_object(),
        now: "2026-07-03T22:30:00Z".parse().unwrap(),
    };
    let condition = Conditions::default().compile(source).map_err(|error| error.to_string())?;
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
        "'1' == 1",
        "'a' < 1",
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
        (format!("{}{} == 1", "[".repeat(30), "]".repeat(30)), "false"),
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
