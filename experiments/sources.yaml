# Where the public data come from. docs/experiments.md credits them.
mirror: https://raw.githubusercontent.com

radar:
  source: acconeer/acconeer-python-exploration/e29f30d/tests/processing/a121/data_files/recorded_data
  files:
    a121_presence_short_range.h5:
      name: input-presence-short_range.h5
      sha256: 024b4909ddc727aaf33e86b9eff0b1ce61f956216d0a400bea7504d639933a74

colloids:  # a crop of the green channel of numbered frames
  source: soft-matter/trackpy-examples/09fb307/sample_data/bulk_water
  frames: 300
  crop: [100, 200, 128, 128]  # row, column, rows and columns
  pixels_sha256: d848ab8f47a43744e6a56adb1e4a18d6a1b5de9b78428b54e141ae53883d75c7

infrared:  # crops of four of the thermal clips
  IR_BIRD_071:
    crop: [104, 0, 79, 320]
    pixels_sha256: f5b804ce4119d236a618e3815b32d9ea925e3256c3ae06ed5606ed3dec27d7ec
  IR_BIRD_044:
    crop: [91, 0, 98, 183]
    pixels_sha256: d830466217c229570744659920217b42b2bd354b1e9a49811b2a35bed6122028
  IR_DRONE_151:
    crop: [136, 118, 46, 69]
    pixels_sha256: 04bb328c25a8724f875b833d5d8150494547217a2e9f5c2d834ae2441246ece4
  IR_BIRD_002:
    crop: [75, 0, 85, 153]
    pixels_sha256: a7239442d87dcacf8a7a3a211a76ba9d16fed16ce86d82d227c352442df407f4

thermal:
  source: DroneDetectionThesis/Drone-detection-dataset/442d0c6/Data/Video_IR
  # `pan` is a rough measure of the camera's travel in pixels, which tells still clips from others.
  clips:
    IR_AIRPLANE_002:
      pan: 0
      video: f6df874745c5b08ef96716930e36786ff1e0c8cda84717b151d718695e40d4c6
      labels: 6be8b5070c375f31511a4763a94a586cabc359084322d97011b9e4d78bb394b3
    IR_AIRPLANE_011:
      pan: 0
      video: 9fb51192d2f9981e7dd8d8435ccf4ea88bd95ca4fc419623f5a4633db3d0f608
      labels: 6b8c1d93ebaf9ec390b17d7a434d32a18389fd939586279f29b588ce39e4b660
    IR_AIRPLANE_019:
      pan: 0
      video: 46b9dd9a375dff4182759539eaadb5193e5930d0446fd0a9360436f203745c3c
      labels: 22a43842f4e2475a2a637638ff2b3002f02b306aa503c2ab6ea24814f2d5bd65
    IR_AIRPLANE_024:
      pan: 0
      video: 25b0732335fb237e4309a5fb6afabd41380117e1cdc3e06af20e03746f63c1f2
      labels: e0202e8f2079d85e60c97cc114183311db16ccb94e46d8c554eca1d03cb7d9ff
    IR_AIRPLANE_025:
      pan: 0
      video: 8d550de98d307c29f33975d12c6b00461f201991584adbbf02ee78e89318d740
      labels: b1a49772b6bb7e7e54c03c5f5696a45c9cd8eade45a5234392a009130576169c
    IR_AIRPLANE_026:
      pan: 0
      video: 97e4d01b5e0ac025e3d72a42c05746ed15695e4724ce4e8dafffdb83dd3838c8
      labels: 7d1a2c2034518cbf4f13ce349d070be7d7dd72927e904dfdec92c094cc69ef5e
    IR_AIRPLANE_032:
      pan: 5
      video: dd6f24e999987ffcddcce525e76dfde9b6caf3663aebbe96603a878b1a174b93
      labels: cab47e1efa0e7376086771b35e02854388dfb4579f3ff78f3bf847101d70a0aa
    IR_AIRPLANE_033:
      pan: 1
      video: 4a9a858b7f3ecfc9a740b9f41301216a0429f1901d4f6047e375c76d73a26783
      labels: d845674d04e53062f2f59afd33cad7711f69ef883c42af29d9688a40cd660ab0
    IR_AIRPLANE_034:
      pan: 7
      video: 0bd98a61a924ead1d81bbc2867b818de4be98c3c21bad45552f0943a41e1783e
      labels: 75971b9380339e26c79186aaeef6dd864780b4fa2a6df475a3a2d52ccc8f31c7
    IR_AIRPLANE_035:
      pan: 0
      video: 2e6d5add9a8aef8d70ff568e450ab67ba7034a4c2afb5aa0e333505507858e7e
      labels: a3774cd361d393e938c41cdd6ec13c6ec3e0e4aa11d63a40690c2908a63648ce
    IR_AIRPLANE_040:
      pan: 43
      video: 3c7ab2388d7f1882e5a77852236255c67a2092ba41ce3681f54b7afb82e6cdb3
      labels: 61de5bce5652bb96400321770aff48dabc541793fcf5a3b47b45f0794b38b13d
    IR_AIRPLANE_041:
      pan: 0
      video: 8ca33e275651e9310893590d085cc09b19ef54924a0ecbf14b410e977798cc66
      labels: c45d6ae83d4ae3b1654a790c8a68a7928e0f204d188d6dc3ad0eac25d4a66fa0
    IR_AIRPLANE_042:
      pan: 1
      video: 69f4724dae56b77d1a166559cea0cdfe23f1e1693a2a5574a0097843b38ae7a8
      labels: 48415f7c43eb8d3b5389a3a1f5ea704df47cdd012c6582882ad5c722ab85c8e1
    IR_AIRPLANE_043:
      pan: 2
      video: 3fc45cecd47fe274626925fb43975ab71919f6c36660f4d346a15a0a9610680b
      labels: be7c1c013da430ce74256147e85558888566ee453ac6e59c82d91afaafa3abf4
    IR_AIRPLANE_050:
      pan: 0
      video: 13aebbd2a2a77f79a09481b7839f06db8929300c0ab468f37db6a0ff5f072a22
      labels: 8dd5dfd05e612c97ab40806c201480332872d989c28a4d703cfb99603a015200
    IR_AIRPLANE_051:
      pan: 0
      video: 39ede0baaf25d27bf15665a9ea03cadd373276bd44f0064359b6c5becf1993cc
      labels: 6cc7329d2442be939f8a3ed2e5ebf232b0fa80ab238398f9554fc1c167f92c23
    IR_AIRPLANE_056:
      pan: 0
      video: 210aef77d882f77088028c1a79e8953c9e95ddd31852a06beb939b3e9ffc158e
      labels: 0244d55df0ef38327d5c1394d8f47b350ad389bdb47c833594ba1278e4c424b3
    IR_AIRPLANE_057:
      pan: 0
      video: f5c9fd7c0e37cb330ce1e7c780d9c0d57047a4952f58356f2298dc5f501f0bb9
      labels: 409f201f845c438061b1620749d5e7c0ed3723b36526912c61057613ce836bbe
    IR_AIRPLANE_058:
      pan: 0
      video: 7a5749525749a50cdf9af826f99db34af1204d54376b93b49dc6f8f71157a93b
      labels: 97111dd447602272994f92af30075d1c6386451bcd8949129aa602c0ea4f995e
    IR_AIRPLANE_059:
      pan: 0
      video: a8a0189b024382bbf3824d136755dd77b1cfd1f93764cab73994a77c22daeaf4
      labels: e5f7737c308a76164f13a18ed8fa3fbff09ddfea0716042575c7dd0ff6461b07
    IR_AIRPLANE_074:
      pan: 0
      video: 02a10d949dddf4b766bdf1dbb6bdeb733299f51aa8f56930228280f2452fce57
      labels: 85674cab3889448b080eb10d6d1f9b8e81202a210c177bbcf37aee634d9eb0ef
    IR_BIRD_001:
      pan: 0
      video: bef2179c5302449e8ce7f37ae6a0b83b64188f0590f634638913f8853252d05c
      labels: 2081fc92cb6d7f532a8a697ace71bdfd7bc2d69484dd4ee2f6745a5608fd3e41
    IR_BIRD_002:
      pan: 2
      video: 542065357d498857ceb6e7e65c9d244bba72f7b6510616513e61c30ef1371362
      labels: 56dd2fc9b615acaa2b099768ecfbcbcb9cb8c231c8926942e0fc0f0d8f6ae782
    IR_BIRD_003:
      pan: 0
      video: 5017cbe6415994364987ac5db9dce375059c4709e5ea3d0ecd3aed527926bfdf
      labels: 3d062efa620d92428299b19d4e98618b40525204cb03fb7c9e6366400a28a956
    IR_BIRD_010:
      pan: 1
      video: c913d4e6cc12d60bef5b41eb36804ac50115b7bd738aadb29d5cb0e547a8891c
      labels: 2056b8f434ad762d6bdf636724abec94d711b8dd5cd49ce8c1bf5a138f40ddd8
    IR_BIRD_011:
      pan: 11
      video: be43d43dd60e9efc29507545fa1712b836a090dab110a6719328a00391cae5b7
      labels: a397c5e69ed746215fb5e55b7786ebaee0c098e08e6ff16ffe7b8c556099ef08
    IR_BIRD_016:
      pan: 0
      video: bfb7fa1679de8deb77957546cb2e0114b48b0e6676a08425112373c3c09b4cd3
      labels: f0c8689cb43b2c8c96555991d3352356a734780a14381cd47921c1628870c421
    IR_BIRD_017:
      pan: 145
      video: 3a270cab045de1d60ee9f497dd732439ba9c25d7ba05ebcc4576ae4bed8c7bc1
      labels: 4b0a0377a324d65364a2c8d54e35d7c185efef6dae497170bc17d2730c9fd28f
    IR_BIRD_018:
      pan: 275
      video: da30fe126d157c53fd2b2dfa5da13a2cddb4011c35163973fde3b1fd7addda47
      labels: 16302c9f3366bea172316314dda91f4404347e36bef93b921f04f5aedf2c546d
    IR_BIRD_019:
      pan: 240
      video: 4ee1107431d38e083c3e0b7c2438e641d3157249f67bcbd461cc6301fbd9cff4
      labels: 951a6e974b4256ee00d094fcff1a2a3dc638e6f817a0921f9963011761a5d375
    IR_BIRD_024:
      pan: 544
      video: 636bedecfc6339a4d388ad88d0f43a579ada48c59fbedbd599b970745bd168ec
      labels: db9ff1bba93d83cb539ddc5038d8595e349d8529828ad5ddd79e58cb53473f64
    IR_BIRD_026:
      pan: 0
      video: 63cc5996960451a806b65156bdb64b674ef3cabce42cad2328dc6ef453b3e44c
      labels: 60e559400f2e061acecb7f8a7be2b58aa17e8dd9b8b2ef29a67842f7817e5ac3
    IR_BIRD_027:
      pan: 1
      video: 0ced5a64504c300dc99edaf64b804c4f4f3c63d21b3604f313ec768f00db2e5d
      labels: 403ae0490c90d1d039e7f89ae98afabe49ced3154043b7c747c76c355a215083
    IR_BIRD_035:
      pan: 156
      video: 3651366b8364d952467e832e87f9e39518ad54f2e4d91315bb5f7d8fa063fa0c
      labels: 1d95bf372651871d16809f1f8f64b8bf1575edee0d735a66af22adcf9e888975
    IR_BIRD_040:
      pan: 31
      video: 5befa677cd4164ac8fb0570963f5b3aaef68999c3f3716bbc0c53ba61f14d648
      labels: 04c3a5bf328b4c36617daf7a30302c40a841844289d3116ba0b595e4c7d37947
    IR_BIRD_041:
      pan: 2
      video: 10dc87944fa574d65ad68a4dce7d6300186567f655fdc0a0c4d52840bd75ba86
      labels: edd3e5184884f23a2a0dc934ba4548571a68ad4065c31edcbffd3be445e25b2c
    IR_BIRD_042:
      pan: 0
      video: 895260deb63e188a68e23dc44623231b0eee5ebbbe7845cc846022c944f57a5b
      labels: 3daf981d627de91a141ff59bd8dc8411553d568b1baf1d87a0b7e400ce8700ea
    IR_BIRD_044:
      pan: 1
      video: 0ac823e405d8d73972e3206ac3716456c4ef5c98b5fa1acccb5ceb210f4266ef
      labels: c2bda5dc5069f5646d55de5abf29840ad697ef57940385ce08c9ad585cd0309a
    IR_BIRD_048:
      pan: 2
      video: 88dd161ee043faa44028cefbe7c265f450b4ef33371fcaf9a604e3358160fd28
      labels: ac91552b38a42fa3cd9cb4fce142d0f14a6860dd96bbb9a0f82e8741002cc9e0
    IR_BIRD_049:
      pan: 0
      video: 83f952ea389622d5a7696719264bb005f3bf462dd164b35bc51e5dba3b4dc535
      labels: 50411aa39ce9b6d5c09fb7d05370f896672551624c141c54aa8483b8fa6433d1
    IR_BIRD_050:
      pan: 0
      video: 42680680b02b8a6656947b03c55ec4cfe513d28a7c48fb32e06096b9aef4348d
      labels: cf760c1842f94cda6f6d36fcdb121121aa3f1993f5dd61cf298eb8776ce5ef9d
    IR_BIRD_051:
      pan: 0
      video: 851c8ca5e416381b1f61c4a6789c69ee382d2c8d50792c913d8d88a272527872
      labels: eafa2bed1657e10179a5d1da3ca236f1d38f4aa1ee363ea45b5ea3cdf716a42c
    IR_BIRD_056:
      pan: 0
      video: bea85ef1ad25f24a1bc0792a7e4ac4c0dddcf756daae4ac0129a98db8acbd687
      labels: 11873a9ecfe5ef1cf9024133503e6abd43e102b0b7a52b4798e4a239811d9fae
    IR_BIRD_057:
      pan: 0
      video: 05d3e1655d6dffad532fadd0f56e57061bd9a0c70082f50d78a1cbde07542c1c
      labels: 2e199e7b6ac1f2887c7a560a77c53d96e2df577a32e536cf016f7f651cbb0c49
    IR_BIRD_058:
      pan: 0
      video: 1c77af643866e7b6d43ae6748e7efcbdc04f1e7df2389676ce028e0f08c6970d
      labels: 3bb114834842668bf414f1244073c2ffe207e4deeca8922b659940b8c984008d
    IR_BIRD_059:
      pan: 0
      video: 9d16747d9d2d748f1074d1ecb2b8af6b24983f4e23e5652ad5cf957add4d9b8f
      labels: e4cfd31a94aea9a91509af6cd6563249e9722027715c8697cda6ba659e77cdcc
    IR_BIRD_064:
      pan: 109
      video: e6406b1752d501e938ee3ac0a060f6f3f8125b44ba0d4359b2243b8de3c05a55
      labels: b5b9b4e26aadee0316944570044f0a3745e45227cb5efa7725c7ae2675dd423a
    IR_BIRD_065:
      pan: 1
      video: 8dd848a36d0578e9c40d54f815115bf2ee416b6d1a364c4b31926924e27e86d3
      labels: 327efc62e1f3dcd15ebe3a18054f84c2667d3f6480081c85b06ef534e7a4d5f3
    IR_BIRD_066:
      pan: 0
      video: 9a17968f8da1ad7fa2bc6578e888e3a8a3680546729226e418824e942006218e
      labels: 53a931806ba7c9f0db759d59fe0d96050e98b6970e1ac868112b9b8663de8883
    IR_BIRD_067:
      pan: 1
      video: 2150f46f8b0b84ec5683aaf0e095f3f23a8bc371d5e53111d42dcd2cec8a510e
      labels: 65ab708d485181cce2fd010bd0857cc0eab0032e5126147adf829443637b3c45
    IR_BIRD_071:
      pan: 0
      video: 81f9e008c81fe06bec51f9d306f00695f3ed39dee88a8e371437f805e3c54f94
      labels: 369d18d60b342d5363491d191eeccc6c2197e2b5b5ebb30e136def842ac23611
    IR_BIRD_073:
      pan: 0
      video: f72ca0753897914e919b3cc363c5e8dd11035e8f83c6a6f415978f5610bb76a6
      labels: e3b327607aca71db13974edcd2d6bf4fe6b0d73c6b8ded7fb6830ae0e7eec8c3
    IR_BIRD_074:
      pan: 0
      video: 654beb4c41c313760e70bf2ecf708bf028f51249ecff526a151f8250f5363167
      labels: 073d7c818eee95db76cf3ae868463ed44519d9c78d5c5ff644766cb6e374e5f3
    IR_BIRD_075:
      pan: 152
      video: 825ea19ced4c290484f55118858948b6ae5998cbe59075c0ee5d94e37ff2642e
      labels: 418206a55fc2e09f56d8b00411015c2a20ede9f62889b169ff6976336c7149bb
    IR_DRONE_019:
      pan: 0
      video: 88bcaa6a3e1b315ff2969b2c47c3f25e0ef1874fa4edb791e51c72636a5aa928
      labels: 7edc4cb4b72da16978f8d672840bda5718ead7a0dbd89c6a98cfe821c2545211
    IR_DRONE_050:
      pan: 0
      video: 4668374b0805b4e5b158e52e0877506bdee5279943e968a8732bb2dab7092578
      labels: f1b78db8eeac50eba9a44e9d5860f52f09c06d1531dd82b6205ac475c9bddb37
    IR_DRONE_058:
      pan: 0
      video: d85e10e9ee3f2617cdbc2fb3dcd52a9d313bc28b2d0e60b6e7805a7cdfd1366f
      labels: 1c72ee8f104fee02cf1031455ea1e864ff85c6dad52a58f4260f0ca7a4576e67
    IR_DRONE_059:
      pan: 0
      video: 59364cc8d3a5aa2187b6f0d53d1e7ce4479450fa4e51f75896d31edd36724af2
      labels: c13023bc2620b7629b328da0fd8427074e7d449c3e96842d56f2c997872a83f7
    IR_DRONE_064:
      pan: 0
      video: f21ac76f7393614cad4afff972ab3525a412e146a934b9d6a5c9c2949e8c0e93
      labels: 2fb2eb5e9e4b08b44d6b57f4ee7ff0feef51172fb85babd9d58818bb244df43f
    IR_DRONE_066:
      pan: 0
      video: d7f0e64fa5a902e7a791dc97785ee444f92f5a46f96b44d868ebece90ac7a0b0
      labels: f85bb0c27687e8575e1fca7eff1324afab32ecfc591c2eaf6c8dffd7ad8ce529
    IR_DRONE_083:
      pan: 0
      video: c9f9ea6b08afc71cd013a00275fc169c5e391f7fa2a6417af092c0208f6083b1
      labels: 17bdb3ccbfbcc8ac7c59bfba305972d66cee63ad81013a2fbd1efd2f434868c9
    IR_DRONE_089:
      pan: 0
      video: 3cf43797dc7e9b2e967a5fd55be0c679c3c492a35917190a291af12fe2028ea8
      labels: a5755a24fb8668b53394184834120f28b023472b132795c1f01c1e20ec186279
    IR_DRONE_090:
      pan: 0
      video: 20ae93a4447cb25e64f775e9f95f5c38bf546a3423680a98d09333e05630bc62
      labels: 588c8f91b49847fea70987a8150cb96546a0b2224b1760f760bebc175a20877c
    IR_DRONE_097:
      pan: 0
      video: 38c2881167c235d5c14d751f8d0c050ea62d3caf2defbd6df41e9251f1a4ba79
      labels: ef83ff4bab2d1d6fff9c8ba51dfbb968bd873506cf0a3b9bedaf1eba6c2aa635
    IR_DRONE_104:
      pan: 0
      video: 34f4c2c2214c7423f1ed8a2582665e114c36b58698be93f13beb42b9fcbf5ba6
      labels: 295b8ed3144f67c04d7bfdde4f7152c5f0c0bba3d0a6fff7c637fa6ad4d2fbab
    IR_DRONE_112:
      pan: 0
      video: 02315ccd24a9970876678502b7280dd2b63bd5fb591ddb4810d912735143b777
      labels: 897ee491b722de8f8102a734057199a37f716b322ba7e7e41d192961ebd9a875
    IR_DRONE_138:
      pan: 1
      video: 231ddcc50b8619d519f8a4407e7203af7db66adbbcda98390610f151e3812a6a
      labels: 4547076cdd65fe87f0c6429a2275d86c3097c04a97b0e1871e8c69508dea0739
    IR_DRONE_144:
      pan: 0
      video: 5eb3ed89c9fa9efd190847493a2a3b8a59b92c35d59681f56d714010cc45ea4e
      labels: dd3cdf41b460dfbb2e39b72bf1a3d23401f8e2f6824327189c0e8ef0c8c628c2
    IR_DRONE_145:
      pan: 0
      video: 8f30ed37eaa38fb540d75716aca215912296644363aebc48d5ece53aee6a2e54
      labels: 03650eb1f989f1f8a10869a1df66095a8409853eb936ab9083dc847c1d70fee6
    IR_DRONE_146:
      pan: 0
      video: d735e58720d3a79bdccfcf225b1f3e2339b2865fea6d6b5d9e527133e69a21fe
      labels: 474a7b9c102598808a8ce4565901ddf4b85077780dcb97995f94b509a6df4a3a
    IR_DRONE_151:
      pan: 1
      video: dfac27efcb188173b004b02022296b6da9f6bbdbcb07fdde781ad43d2606c17f
      labels: 63ae35acd9a624ff89530c9d1cb3a5f80c0a0981402d37c88a74fae97ec23b00
    IR_DRONE_152:
      pan: 0
      video: bad3c95d449076ecb8ee053a2332b27e7bfde4f3c67f370ae914946da7e62874
      labels: 1200a9a1d3c3eda9d1dc7a7bc7a8086b546bcfb0116c7059e7865879e9c9a504
    IR_DRONE_153:
      pan: 0
      video: e250177046a4a040c922a0a5e6093cee6cda224bcd5531ab51be22c007e29015
      labels: 1b28891a261bba70d2406f42247e84c416e3adb6c204076c72567767751acaed
    IR_DRONE_154:
      pan: 1
      video: f68039c7a958d856221ce297819df381326d6f53d2ed774870e0f34bb684b52d
      labels: 7255053184c8ce481db971cd4da8e912324180b87e56aa54ab2d2889eb72efc2
    IR_DRONE_155:
      pan: 0
      video: a225bf986eb5c83b12e535db2d444e9fbe3df5c96d76f2670cc7b2138f9977a2
      labels: 54931b45f574104875171e65d646c80e45b36a54515776da7518ebec47fecf0a
    IR_HELICOPTER_016:
      pan: 0
      video: 587feb1499b7b9970821a1b5875434a9840c622ecb0895a51cc6da680b03893b
      labels: c4b1a2df7580d6a9f83c5e02c30530fe2fb640cef9fa92fc1377dbff678dfafc
    IR_HELICOPTER_032:
      pan: 0
      video: ff960bae5c11c06492d0a99181974e2e2521f14a41bab110bf56bd8c86d59b0d
      labels: 40404eb5915d7a18842800d532a13a283ab620f5f2145f9247579e54028f2bef
    IR_HELICOPTER_048:
      pan: 1
      video: 52d64fce0899e3ee061ef21e2b1aa51ee359b12026b1ec068f16940d38c929a7
      labels: 5250ff60ab0b72585df84f5c9444230d0b1cfc1dd4efa267d0522b0d73c10ede
    IR_HELICOPTER_049:
      pan: 0
      video: c3ce75962a3a5f83f5d25f0fece8a53acd34ba04084c9dade4c639709fc86605
      labels: 0bc2017998adac6156de931c0430a49f6d11408367fd96c1b99b73594a88549e
    IR_HELICOPTER_050:
      pan: 2
      video: 73d7780f7d622520036e3b609a5717255337067bd6aa29c207d4e97e59bea3f2
      labels: 0836c910ceee6581b0b4df4ac9e88ff8dabc3994768c2bb047eae1727d4d84ea
